import numpy as np
import pytest

from pixelyard.actors.array.pipeline.telemetry import TelemetryCards, TelemetryLog, TelemetrySource
from pixelyard.drivers.telemetry.items import reading_of
from pixelyard.protocol.array.config import TelemetryConfig
from pixelyard.protocol.array.messages import Timing
from support.delivery import InlineLane


class Thermometer:
    """Each reading is one more than the last, and takes `delay_s`."""

    def __init__(self, clock):
        self.clock, self.count, self.delay_s = clock, 0, 0

    def ask(self, moment):
        self.clock.sleep(self.delay_s)
        self.count += 1
        return reading_of({moment[0]: self.count})


class Array:
    def __init__(self, clock):
        self.thermometer, self.warnings = Thermometer(clock), []
        source = TelemetrySource(TelemetryConfig("t.py"), self.thermometer, InlineLane("", ()))
        self.log = TelemetryLog([source])
        self.cards = TelemetryCards(self.log, True, self.warnings.append)

    def expose(self, number):
        """It has scans 10 n onward, and ends at n seconds."""
        self.log.note_start(10 * number)
        self.log.note_end(number)

    def items(self, scan, end_s, cube=False):
        return {card.key: card.value for card in self.cards(Timing(0, 0, end_s, 1, scan, 0), cube)}


@pytest.fixture
def array(clock):
    return Array(clock)


def test_an_image_that_is_written_late_has_its_own_exposures_items(array):
    for number in (1, 2, 3):
        array.expose(number)
    assert array.items(20, 2) == array.items(22, 1.5) == {"S": 3, "E": 4}


def test_a_long_cube_keeps_its_first_start(array):
    array.expose(1)
    assert array.items(10, 0.1, cube=True) == {"S": 1}
    for number in range(2, 5001):
        array.expose(number)
    assert array.items(10, 0.1, cube=True) == {"S": 1, "E": 10_000}


def test_a_late_answer_is_not_passed_off_as_of_its_moment(array):
    array.thermometer.delay_s = 1.5
    array.expose(1)
    assert list(array.items(10, 1)) == ["TELEWARN"]
    assert len(array.warnings) == 1


@pytest.mark.parametrize(
    "bad",
    [{"X": np.nan}, {"X": None}, {"X": np.ones(2)}, {"X": 2**70}, {"NAXIS": 1}, {"A=B": 1}],
)
def test_a_bad_item_costs_only_itself(bad):
    reading = reading_of(bad | {"good": (np.int16(3), "three")})
    assert [(card.key, card.value, card.comment) for card in reading.cards] == [
        ("GOOD", 3, "three")
    ]
    assert len(reading.problems) == 1
