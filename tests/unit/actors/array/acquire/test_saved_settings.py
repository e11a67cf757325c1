import pytest
from msgspec.structs import replace

from pixelyard.actors.array.acquire.saved_settings import SavedArraySettings
from pixelyard.actors.array.acquire.state import ArrayState
from pixelyard.protocol.array.config import ArrayConfig, Dac
from pixelyard.protocol.array.detector import ALADDIN3, ScanArea
from pixelyard.protocol.array.settings import Settings
from support.delivery import Process

FIRST = ArrayState(Settings(), 1_000_000, 10_000, ScanArea(ALADDIN3))
CHANGED = replace(FIRST, settings=Settings(ndr=4, subarray=[(0, 0, 8, 16)]), volts={"v": 1.0})


@pytest.fixture
def start(tmp_path):
    """Gives the saved settings, the state that they restore, and the warnings."""

    def start(**keys):
        process, events = Process(tmp_path), []
        array = ArrayConfig(1, "sim", **keys)
        saved = SavedArraySettings(
            process.config, array, lambda *e: events.append(e), process.make_lane
        )
        state = saved.restore(FIRST)
        saved.save(state)
        return saved, state, [text for _, text, level in events if level == "warning"]

    return start


def test_they_come_back(start):
    saved, state, warnings = start()
    assert (state, warnings) == (FIRST, [])
    saved.save(CHANGED)
    assert start()[1:] == (CHANGED, [])


@pytest.mark.parametrize("keys", [{"dac": {"v": Dac(0, 0.5)}}, {"keep_settings": False}])
def test_the_operator_is_told_once_that_they_have_gone_back(start, keys):
    start()[0].save(CHANGED)
    _, state, (warning,) = start(**keys)
    assert (state, "back to the configuration" in warning) == (FIRST, True)
    assert start(**keys)[1:] == (FIRST, [])


@pytest.mark.parametrize("content", [b"", b"\xff\0", b'{"version": 9}', b'{"version": 1}'])
def test_a_damaged_file_is_a_warning(start, tmp_path, content):
    start()[0].save(CHANGED)
    next(tmp_path.rglob("settings")).write_bytes(content)
    _, state, warnings = start()
    assert (state, len(warnings)) == (FIRST, 1)


def test_a_disk_that_will_not_take_them_is_a_problem_until_it_does(start, tmp_path):
    saved, *_ = start()
    (tmp_path / ".pixelyard").touch()
    saved.save(CHANGED)
    assert [problem.kind for problem in saved.problems()] == ["settings"]
    (tmp_path / ".pixelyard").unlink()
    saved.save_soon()
    assert (saved.problems(), start()[1]) == ([], CHANGED)
