"""Files that the simulator has just made, as darks and flats for `go` and for `reduce`."""

import numpy as np
import pytest
from astropy.io import fits

from support import Rig, cli
from support.arrays import DEFAULTS, read, verify

TABLE = (
    '[[array]]\nnumber = {}\ndriver = "sim"\npaced = false\nscene = "flat"\nseed = {}\n'
    "detector = {{width = 64, height = 32}}\nlinearity = [0, 1.1]\n"
)
BOX = "-subarray {{8 8 16 16}}"
INSIDE = np.s_[8:24, 8:24]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    rig = Rig(tmp_path_factory.mktemp("darks"), TABLE.format(1, 1) + TABLE.format(2, 2)).start()
    yield rig
    assert rig.stop() == 0


@pytest.fixture
def lab(running):
    running.send(f"Acquire configure {DEFAULTS} -destination {{fitsfile image}}")
    return running


def warnings(header):
    return list(header["CALWARN*"].values())


@pytest.mark.parametrize(
    "options",
    [
        "-decode off",
        f"{BOX} -convert INT32 -ndr 2 -coadds 2",
        f"{BOX} -mode arc_s -ndr 3 -integrate 500 -decode on",
        "-mode ramp -ndr 5 -discard 1",
    ],
)
def test_an_image_or_its_raw_cube_cancels_one_like_it(lab, options):
    image = min(lab.expose(f"{options} -keepraw 1 -decode on"), key=lambda path: len(path.name))
    raw, signal = image.with_stem(f"{image.stem}_raw"), np.median(read(image)[0][INSIDE])
    (other,) = lab.expose(f"{options} -keepraw 0")
    for dark in (other, raw):
        result, header = read(*lab.expose(f"-dark {dark} -decode on"))
        assert abs(np.median(result[INSIDE])) < 0.03 * signal
        assert warnings(header) == []
    output = image.with_stem(f"{image.stem}_reduced")
    done = cli("reduce", raw, "--mode", header["CBMODE"].lower(), "--dark", other, "-o", output,
               "--config", lab.config, "--array", 1)  # fmt: skip
    assert done.returncode == 0, done.stderr
    assert warnings(read(output)[1]) == []
    result, header = read(*lab.expose(f"-dark none -flat {output}"))
    assert header["FLATFILE"].endswith(output.name)


def test_a_stream_is_a_dark_for_coadded_single_reads(lab):
    (cube,) = lab.expose(f"{BOX} -mode stream -coadds 9 -convert NONE")
    result, header = read(*lab.expose(f"-mode arc_s -coadds 3 -dark {cube}"))
    assert abs(np.median(result[INSIDE])) < 0.02 * read(cube)[0].mean()
    assert (header["DARKMULT"], warnings(header)) == (3, [])


def test_each_array_takes_its_channel_of_a_dataset(lab):
    lab.expose("-destination data -sequence flats", "Acquire")
    (dataset,) = lab.data.glob("dhs/flats*.fits")
    for number in (1, 2):
        options = f"-flat {dataset} -destination {{fitsfile flattened}}"
        result, header = read(*lab.expose(options, f"Acquire{number}"))
        other = read(dataset, 3 - number)[0]
        assert result.std() < (result * read(dataset, number)[0] / other).std() / 1.2
        assert warnings(header) == []


def test_go_and_reduce_refuse_and_warn_alike(lab):
    (dark,) = lab.expose()
    lab.send(f"Acquire1 configure -mode ramp -ndr 4 -dark {dark}")
    assert "is in ADU, and the image in ADU/s" in lab.refusal("Acquire1 go")
    files = lab.expose("-mode arc_d -ndr 1 -integrate 4000 -keepraw 1")
    image = min(files, key=lambda path: len(path.name))
    (warning,) = warnings(fits.getheader(image))
    assert "of 2 s and the image of 4 s" in warning
    assert warning in lab.log.read_text()
    output = lab.data / "again.fits"
    words = ["reduce", image.with_stem(f"{image.stem}_raw"), "--dark", dark, "-o", output]
    words += ["--config", lab.config, "--array", 1]
    refused = cli(*words, "--mode", "ramp")
    assert (refused.returncode, output.exists()) == (1, False)
    assert "is in ADU, and the image in ADU/s" in refused.stderr
    assert warning in cli(*words, "--mode", "arc_d").stderr
    assert warnings(fits.getheader(output)) == [warning]
    verify(image, output)
