"""The default array gives the very pixels, header cards and clocking patterns that it gave."""

import json

import pytest

from released import aladdin, differences
from support import Rig


@pytest.fixture(scope="module")
def then(files):
    return json.loads((files / "aladdin.json").read_text())


@pytest.fixture(scope="module")
def arrays(release, tmp_path_factory):
    directory = tmp_path_factory.mktemp("aladdin")
    aladdin.write_reads(directory)
    rig = Rig(directory, aladdin.CONFIG)
    yield rig.start()
    rig.stop()


@pytest.mark.parametrize("driver", aladdin.NUMBERS)
def test_exposures_are_unchanged(then, arrays, driver):
    if driver == "sim" and then["random probe"] != aladdin.random_probe():
        pytest.skip("this NumPy's random streams are not those that were recorded")
    changes = []
    for name, exposure in then[driver].items():
        now = aladdin.expose(arrays, driver, name, exposure["options"])
        assert list(now) == list(exposure["files"])
        changes += differences(exposure["files"], now, name)
        changes += changed_cards(exposure["files"], now, name)
    assert not changes, "\n".join(changes)


def changed_cards(then, now, name):
    """It names the cards that were added or removed, which `differences` cannot."""
    for file in then:
        for old, new in zip(then[file], now[file], strict=False):
            for card in sorted(set(old["cards"]) ^ set(new["cards"])):
                yield f"{name}/{file} has {'lost' if card in old['cards'] else 'gained'} {card}"


def test_clocking_patterns_are_unchanged(then, arrays):
    assert {boxes: aladdin.pattern(arrays, boxes) for boxes in then["patterns"]} == then["patterns"]
