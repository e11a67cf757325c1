"""The Archon driver, against a fake whose frame clock runs free."""

import signal

import numpy as np
import pytest

from support import Refused, Rig, cli, until
from support.arrays import read, verify
from support.fake_archon import BIAS_ADU, OFF, ON, FakeArchon, acf_text

RATE = 1000
H2RG = 'detector = {like = "h2rg", width = 64, height = 64}\nreference = true\n'
DAC = "dac = {VRESET = {min = 0, max = 0.5, start = 0.25}}\n"
LIT = slice(4, -4), slice(4, -4)


@pytest.fixture
def start(rig, tmp_path):
    """Starts a fake with some habits, and pixelyard with some keys."""
    fakes = []

    def start(more="", keys=", power_on = true", acf=None, read_ms=None, **habits):
        (tmp_path / "h.acf").write_text(acf or acf_text())
        fakes.append(FakeArchon(**{"frame_s": 0.1} | habits))
        return fakes[-1], rig(fakes[-1].table(keys=keys, read_ms=read_ms) + more)

    yield start
    for fake in fakes:
        fake.__exit__()


def rate_of(path):
    image, header = read(path)
    return image[LIT].mean() / (1 if header["CBMODE"] == "RAMP" else header["EXPTIME"])


def problems(lab):
    return " ".join(problem["text"] for problem in lab.report()["health"]["problems"])


def until_exposure_works(lab):
    def exposes():
        try:
            lab.send("SM recover")
            return lab.expose("-mode arc_d -ndr 1 -integrate 200")
        except Refused:
            return None

    assert rate_of(until(exposes, 60)[0]) == pytest.approx(RATE, rel=0.002)


@pytest.fixture(scope="module")
def h2rg(tmp_path_factory):
    """Four outputs and a reference one, and frames of 130 ms."""
    directory = tmp_path_factory.mktemp("archon")
    (directory / "h.acf").write_text(acf_text(taps=5))
    with FakeArchon(0.13, noise_adu=3, border=4) as fake:
        lab = Rig(directory, fake.table(keys=', power_on = true, resets = "resets"') + H2RG + DAC)
        yield fake, lab.start()
        assert lab.stop() == 0


@pytest.mark.parametrize(
    ("options", "said", "exposure_s"),
    [
        ("-mode arc_d -ndr 1 -integrate 400", "rounded up to 520 ms", 0.52),
        ("-mode arc_d -ndr 3 -integrate 10 -coadds 2", "rounded up to 390 ms", 0.78),
        ("-mode arc_d -groups 2 -frames 2 -drops 3 -coadds 1", "", 0.65),
        ("-mode ramp -ndr 3 -frames 2 -integrate 600 -discard 1", "rounded up to 780 ms", 0.78),
        ("-mode ramp -resets 2 -groups 3 -frames 2 -drops 1 -discard 0", "", 0.78),
    ],
)
def test_times_are_rounded_up_and_the_rate_is_true(h2rg, options, said, exposure_s):
    _, lab = h2rg
    for reply in (lab.send(f"Acquire1 configure {options}"), lab.send("Acquire1 go")):
        assert said in reply and bool(said) == (";" in reply)
    path = lab.send("Acquire1 wait").split()[-1]
    assert read(path)[1]["EXPTIME"] == pytest.approx(exposure_s, abs=1e-5)
    assert rate_of(path) == pytest.approx(RATE, rel=0.002)


def test_the_reference_output_is_only_in_the_raw_file(h2rg):
    _, lab = h2rg
    image, raw = lab.expose("-mode ramp -groups 2 -frames 2 -drops 1 -keepraw on")
    lab.send("Acquire1 configure -keepraw off")
    reads, times = read(raw)[0], read(raw, "TIMES")[0]
    assert (reads.shape, read(image)[0].shape) == ((4, 64, 80), (64, 64))
    assert reads[:, :, 64:].mean() == pytest.approx(BIAS_ADU, abs=1)
    np.testing.assert_allclose(times["EXPTIME"], np.array([1, 2, 4, 5]) * 0.13, atol=1e-5)
    again = lab.directory / "again.fits"
    said = cli("reduce", raw, "--mode", "ramp", "--config", lab.config, "-o", again)
    assert said.returncode == 0, said.stderr
    for name in (0, "VAR", "DQ"):
        np.testing.assert_array_equal(read(again, name)[0], read(image, name)[0])
    verify(image, raw)
    (less_itself,) = lab.expose(f"-dark {raw}")
    lab.send("Acquire1 configure -dark none")
    assert abs(rate_of(less_itself)) < 2


def test_its_parameters_voltages_and_supplies(h2rg):
    fake, lab = h2rg
    assert lab.send("IDAC1 cget -vreset") == "0.252"
    lab.send("IDAC1 configure -VRESET 0.4")
    assert lab.send("IDAC1 cget -vreset") == "0.402"
    lab.send("Acquire1 configure -rows 32 -timing_drops 2")
    assert (fake.parameters["Rows"], fake.parameters["Drops"]) == (32, 2)
    assert "did you mean rows" in lab.refusal("Acquire1 configure -ndr 9 -rowz 3")
    assert "outside 0 to 1048575" in lab.refusal("Acquire1 configure -rows -1")
    fake.refused = {"FASTLOADPARAM Drops"}
    assert "Refused for the test" in lab.refusal("Acquire1 configure -rows 8 -timing_drops 3")
    fake.refused = set()
    assert (lab.send("Acquire1 cget -rows"), fake.parameters["Rows"]) == ("32", 32)
    header = read(*lab.expose("-mode arc_s -ndr 1 -integrate 0"))[1]
    keys = ("BPLNTEMP", "M10TEMP", "N6V_V", "VRESET", "CTRL ROWS", "ACFFILE", "EXPTIME")
    assert [header[key] for key in keys] == [31.5, 29.25, -6.02, 0.402, 32, "h.acf", 0.13]
    assert "keeps its own time" in lab.refusal("CLOCK1 scan")
    fake.status = {"N6V_V": -4.1, "OVERHEAT": 1}
    assert "overheating" in lab.refusal("Acquire1 go")
    until(lambda: "N6V reads -4.1 V" in problems(lab) and "overheating" in problems(lab))
    fake.status = {}
    until(lambda: "N6V" not in problems(lab))


def test_a_stream_can_be_stopped(h2rg):
    fake, lab = h2rg
    lab.script("Acquire1 configure -mode stream -ndr 9000 -integrate 0; Acquire1 go")
    until(lambda: " 0 of" not in lab.send("Acquire1 status"))
    path = lab.script("Acquire1 stop; Acquire1 wait").split()[-1]
    assert fake.parameters["Expose"] == 0
    assert read(path)[0].shape[1:] == (64, 64)
    np.testing.assert_allclose(np.diff(read(path, "TIMES")[0]["EXPTIME"]), 0.13, atol=1e-5)
    until_exposure_works(lab)


def test_the_habits_of_caltechs_script_and_emulator(start):
    habits = dict.fromkeys(("no_stamps", "latches", "reset_frame", "numbers_at_end"), True)
    _, lab = start(keys=", power_on = true, reset_frames = 1", **habits)
    image, header = read(*lab.expose("-mode arc_s -integrate 150"))
    assert (image.mean(), header["EXPTIME"]) == (BIAS_ADU + 200, 0.2)
    lab.script("Acquire1 configure -mode ramp -ndr 12 -integrate 0; Acquire1 go")
    until(lambda: not lab.send("Acquire1 status").startswith(("exposing 0%", "exposing 1%")))
    lab.script("Acquire1 abort; SM recover")
    (path,) = lab.expose("-mode arc_s -ndr 1 -integrate 150")  # and none of the frames left over
    assert read(path)[0].mean() == BIAS_ADU + 200


@pytest.mark.parametrize("no_stamps", [False, True])
def test_a_wrong_read_ms_is_noticed(start, no_stamps):
    _, lab = start(read_ms=20, no_stamps=no_stamps)
    (path,) = lab.expose("-mode ramp -ndr 11 -integrate 0")
    assert rate_of(path) == pytest.approx(RATE * (5 if no_stamps else 1), rel=0.002)
    assert "check read_ms" in read(path)[1]["TIMEWARN"]
    until(lambda: "check read_ms" in problems(lab))


@pytest.mark.parametrize("ignores_lock", [False, True])
def test_a_frame_that_is_overwritten_is_an_error(start, ignores_lock):
    fake, lab = start(acf=acf_text().replace("BIGBUF=0", "BIGBUF=1"), ignores_lock=ignores_lock)
    fake.fetch_delay_s = 0.35
    lab.script("Acquire1 configure -mode ramp -ndr 8 -integrate 0; Acquire1 go")
    assert f"read {2 - ignores_lock} of 8 was lost" in lab.refusal("Acquire1 wait")
    assert not list(lab.data.glob("*.fits"))
    fake.fetch_delay_s = 0
    until_exposure_works(lab)


def test_a_refusal_a_dropped_link_a_hang_and_a_power_cycle(start):
    fake, lab = start("timeout_s = 1\n" + DAC, frame_s=0.2)
    fake.refused = {"FASTLOADPARAM Expose"}
    lab.send("Acquire1 go")
    assert "refused FASTLOADPARAM Expose" in lab.refusal("Acquire1 wait")
    fake.refused, fake.drops_link_at = set(), "FETCHA"
    until_exposure_works(lab)
    assert fake.drops_link_at is None and lab.actors()["array1"]["restarts"] == 0
    fake.is_hung = True
    lab.send("Acquire1 go")
    assert "has hung" in lab.until_error()
    fake.is_hung = False
    until_exposure_works(lab)
    assert fake.changes().count("APPLYALL") == 1
    lab.script("Acquire1 configure -rows 5 -integrate 60000; Acquire1 go")
    fake.cycle_power()
    lab.until_error()
    until_exposure_works(lab)
    assert (fake.power, fake.parameters["Rows"], fake.applied["MOD10/LVLC_V1"]) == (ON, 5, "0.25")


def test_nothing_is_powered_unasked_and_a_restart_touches_nothing(start):
    fake, lab = start(DAC, keys="")
    assert "power is off" in lab.refusal("Acquire1 go")
    assert fake.power == OFF and "POWERON" not in fake.heard
    assert cli("health", "--name", lab.name).returncode == 2
    lab.send("CLOCK1 power on")
    until_exposure_works(lab)
    lab.stop(signal.SIGKILL)
    (lab.directory / "h.acf").write_text(acf_text(more="SHP1=9"))
    fake.heard.clear()
    lab.start()
    until(lambda: "differs from h.acf in 1 keys, such as SHP1" in problems(lab))
    assert (fake.changes(), fake.power) == ([], ON)
    lab.script("CLOCK1 power off; CLOCK1 power on")
    assert (fake.applied["SHP1"], fake.applied["MOD10/LVLC_V1"]) == ("9", "0.25")
    until(lambda: "differs" not in problems(lab))


def test_a_bad_supply_keeps_the_power_off(rig, tmp_path):
    (tmp_path / "h.acf").write_text(acf_text())
    with FakeArchon() as fake:
        fake.status = {"POWERGOOD": 0}
        lab = rig(fake.table())
        assert "supply is not good" in lab.refusal("CLOCK1 power on")
        assert "POWERON" not in fake.heard
