"""The gain of a made-up detector, from flats that are not as the manual advises."""

import numpy as np
import pytest

from pixelyard.imaging.array.readout import output_numbers
from pixelyard.imaging.commissioning.characterisation import Characterisation
from pixelyard.imaging.commissioning.darks import measure_dark
from pixelyard.imaging.commissioning.photon_transfer import measure_transfer
from pixelyard.imaging.commissioning.ramps import Ramp, Sums
from pixelyard.imaging.commissioning.wells import measure_well
from pixelyard.protocol.array.detector import Detector
from support.bench_ramps import INTERVAL_S, MadeUpDetector

SIDE = 128


class Ramps:
    """Eight darks and eight flats, whose typical pixel fills at the read `full_at`."""

    def __init__(self, made_up, detector, reads, full_at):
        times_s = INTERVAL_S * np.arange(1, reads + 1)
        self._darks, self._flats = (
            [Ramp(detector, times_s, made_up.reads(light, reads).__getitem__, id) for _ in range(8)]
            for light in (0, 100_000 / INTERVAL_S / full_at)
        )

    def darks(self):
        return total(map(measure_dark, self._darks))

    def wells(self, *known):
        return total(measure_well(ramp, *known) for ramp in self._flats)

    def transfer(self, known):
        return total(measure_transfer(ramp, known) for ramp in self._flats)


def total(parts):
    sums = Sums()
    for part in parts:
        sums.add(part)
    return sums


def check(made_up, detector, reads, full_at):
    found = Characterisation(detector, Ramps(made_up, detector, reads, full_at))
    assert found.figures["gain_e_per_adu"].value == pytest.approx(2.3, rel=0.025)
    assert np.count_nonzero(found.reasons[made_up.is_good]) <= SIDE**2 / 2000
    return found


@pytest.mark.parametrize(("reads", "full_at"), [(30, 29.5), (10, 10.5), (10, 10), (10, 9.5)])
def test_wells_that_fill_during_the_last_step(reads, full_at):
    check(MadeUpDetector(SIDE), Detector("plain", SIDE, SIDE), reads, full_at)


def test_a_few_large_steps_under_a_vignetted_lamp():
    made_up = MadeUpDetector(SIDE)
    made_up.response *= 1 - 0.7 * ((np.indices(made_up.shape) / SIDE - 0.5) ** 2).sum(axis=0)
    check(made_up, Detector("plain", SIDE, SIDE), 6, 6)


def test_a_few_large_steps_through_interleaved_outputs_of_unequal_gain():
    made_up, detector = MadeUpDetector(SIDE), Detector("plain", SIDE, SIDE, outputs=4)
    made_up.gain = 2.3 * np.array([0.92, 0.92, 1.08, 1.08])[output_numbers(detector)]
    check(made_up, detector, 6, 6)


def test_wells_that_fill_gradually():
    made_up = MadeUpDetector(SIDE)
    made_up.knee = 14
    found = check(made_up, Detector("plain", SIDE, SIDE), 30, 22)
    for share in (0.1, 0.5, 0.8):
        light = share * 100_000 / (30 * INTERVAL_S)
        first, last = np.polyval(
            found.polynomial[::-1], made_up.reads(light)[::29] - found.bias_adu
        )
        ratio = (last - first) / (29 * INTERVAL_S) / made_up.true_rate(light)
        assert np.median(ratio[made_up.is_good]) == pytest.approx(1, abs=0.005)


def test_a_knee_that_too_few_reads_show_is_not_given_with_confidence():
    made_up, detector = MadeUpDetector(SIDE), Detector("plain", SIDE, SIDE)
    made_up.knee = 14
    found = Characterisation(detector, Ramps(made_up, detector, 12, 7))
    gain = found.figures["gain_e_per_adu"]
    assert not abs(gain.value - 2.3) > 3 * gain.error
    assert any("more reads" in note for note in found.notes)


def test_noise_that_rows_share():
    made_up = MadeUpDetector(SIDE)
    made_up.row_noise_e = 10
    check(made_up, Detector("plain", SIDE, SIDE), 30, 25)
