import pytest

from pixelyard.tools.offline.clips.options import ReprocessOptions
from pixelyard.tools.offline.clips.reprocess import process


@pytest.mark.parametrize("name", ["missing.raw", "text.raw", "folder.raw"])
def test_an_error_names_its_file_once(tmp_path, name):
    (tmp_path / "text.raw").write_text("hello")
    (tmp_path / "folder.raw").mkdir()
    path = tmp_path / name
    error = process((path,), ReprocessOptions("", (), False, 80, False, None, None, False)).error
    assert error.startswith(f"{path}: ")
    assert error.count(name) == 1
