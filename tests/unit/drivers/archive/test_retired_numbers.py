import os
import random

import pytest

from pixelyard.drivers.archive.retired_numbers import (
    FOLDER,
    highest_retired,
    remove_if_empty,
    retire,
)
from pixelyard.drivers.array.dhs_index import SequenceIndex


@pytest.mark.parametrize("prefix", ["a_", "run2", "", "(x"])
def test_the_highest_of_a_prefix_is_remembered_in_any_order(tmp_path, prefix):
    numbers = random.Random(1).sample(range(9900, 10100), 30)
    for count, number in enumerate(numbers, 1):
        retire(tmp_path / f"{prefix}{number:04d}.fits")
        retire(tmp_path / f"other_{number + 500}_raw.fits")
        assert highest_retired(tmp_path, prefix) == max(numbers[:count])
    assert highest_retired(tmp_path, "other_") == 0
    assert len(os.listdir(tmp_path / FOLDER)) == 2


def test_the_dhs_store_goes_on_from_a_deleted_dataset(tmp_path):
    retire(tmp_path / "S_0007.fits")
    assert SequenceIndex(tmp_path, "S").next_path().name == "S_0008.fits"


def test_retired_numbers_do_not_keep_a_folder(tmp_path):
    retire(tmp_path / "a0001.fits")
    (tmp_path / "notes").touch()
    with pytest.raises(OSError):
        remove_if_empty(tmp_path)
    assert highest_retired(tmp_path, "a") == 1
    (tmp_path / "notes").unlink()
    remove_if_empty(tmp_path)
    assert not tmp_path.exists()
