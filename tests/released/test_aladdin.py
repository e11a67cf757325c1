"""The default array gives the very pixels, header cards and clocking patterns that it gave.

A file may have more cards, and more extensions after those that it had. BUNIT is now in lower case.
"""

import json

import pytest

from released import aladdin, differences
from support import Rig

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def then(files):
    return json.loads((files / "aladdin.json").read_text())


@pytest.fixture(scope="session")
def now(tmp_path_factory):
    directory = tmp_path_factory.mktemp("aladdin")
    aladdin.write_reads(directory)
    rig = Rig(directory, aladdin.CONFIG)
    try:
        return aladdin.observe(rig.start())
    finally:
        rig.stop()


@pytest.mark.parametrize("driver", aladdin.NUMBERS)
def test_exposures_are_unchanged(then, now, driver):
    if driver == "sim" and then["random probe"] != now["random probe"]:
        pytest.skip("this NumPy's random streams are not those that were recorded")
    changes = []
    for name, old in then[driver].items():
        new = now[driver][name]
        assert (new["options"], list(new["files"])) == (old["options"], list(old["files"]))
        for file, hdus in old["files"].items():
            changes += changes_in(hdus, new["files"][file], f"{name}/{file}")
    assert not changes, "\n".join(changes)


def changes_in(then, now, where):
    assert len(now) >= len(then)
    for index, (old, new) in enumerate(zip(then, now, strict=False)):
        yield from differences(old["data"], new["data"], f"{where}/{index}")
        for card in old["cards"]:
            if card.replace("BUNIT   = 'ADU", "BUNIT   = 'adu") not in new["cards"]:
                yield f"{where}/{index} has lost {card}"


def test_clocking_patterns_are_unchanged(then, now):
    assert list(differences(then["patterns"], now["patterns"])) == []
