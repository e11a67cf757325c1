import netCDF4
import numpy as np
import pytest
import xarray

import pixelyard
from pixelyard.drivers.formats.argus.nc_file import write_stack
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Collection


@pytest.mark.parametrize(
    ("pixel_format", "values", "stored_as"),
    [
        ("mono8", range(256), "u1"),
        ("mono16", range(32000, 33024), "u2"),
        ("mono16", [0, 65533, 65534, 65535], "u2"),
        ("mono16", range(65536), "u4"),
    ],
)
def test_other_readers_get_times_and_every_sample(tmp_path, pixel_format, values, stored_as):
    description, path = Description("toy", 16, 16, pixel_format), tmp_path / "a.nc"
    samples = np.array(values, description.dtype).reshape(2, -1)
    fields = [("epoch", "f8"), ("gain", "f4"), ("intTime", "f4")]
    lines = np.zeros(2, [*fields, ("pix", samples.dtype, samples.shape[1:])])
    lines["epoch"], lines["intTime"], lines["pix"] = [1600000000, 1600000000.5], 0.25, samples
    pairs = np.ones(samples.size, "<u2").tobytes()
    collection = Collection("id", "stack", "a", "a", 2, 0, 16e8, 1, "site", "v", pixels=pairs)
    write_stack(path, collection, description, 2, lambda: [lines[:1], lines[1:]])
    with netCDF4.Dataset(path) as file:
        assert (file["pix"][:].tolist(), file["pix"].dtype) == (samples.tolist(), stored_as)
        assert all(variable.units for variable in file.variables.values())
        assert netCDF4.num2date(file["epoch"][0], file["epoch"].units).hour == 12
    with xarray.open_dataset(path) as data:
        assert data.pix.values.tolist() == samples.tolist()
        assert data.epoch.values[1] == np.datetime64("2020-09-13T12:26:40.5")
        assert data.intTime.values.tolist() == [0.25, 0.25]
    ours = pixelyard.open_stack(path).data
    assert (ours.tolist(), ours.dtype) == (samples.tolist(), samples.dtype)
