import pytest

from pixelyard.protocol.config.folders import check_folders, folder_for

DUCK_S = 1444314601  # 2015-10-08 14:30:01


@pytest.mark.parametrize(
    ("pattern", "folder"),
    [
        ("Argus", "a____b_Y/2015/c3/281_Oct.08"),
        ("%Y/%j", "2015/281"),
        ("c{camera}/%F/%H 100%%", "c3/2015-10-08/14 100%"),
        ("", ""),
    ],
)
def test_layouts(pattern, folder):
    check_folders(pattern)
    assert folder_for(pattern, DUCK_S, "a/../b%Y", 3) == folder


@pytest.mark.parametrize("pattern", ["/%Y", "../%Y", "%Y/.%j", "%D", "%", "%Y/" * 9, "%B" * 30])
def test_what_could_leave_the_directory_or_hide_is_refused(pattern):
    with pytest.raises(ValueError, match="folders"):
        check_folders(pattern)
