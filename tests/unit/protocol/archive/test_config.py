from typing import get_args

import pytest

from pixelyard.protocol.archive.config import KINDS_BY_PRIORITY, UploadConfig
from pixelyard.protocol.jobs.kinds import JobKind


def test_every_kind_is_uploaded_by_default():
    assert sorted(KINDS_BY_PRIORITY) == sorted(
        {*get_args(JobKind)} - {"selfcheck"}
    )  # it has no files


@pytest.mark.parametrize(
    ("hours", "open_at"),
    [("22:00-02:00", [0, 1, 22, 23]), ("01:30-03:00", [2]), ("23:00-24:00", [23])],
)
def test_hours(hours, open_at):
    upload = UploadConfig("a:", hours=hours)
    assert [hour for hour in range(24) if upload.is_open((2400 + hour) * 3600)] == open_at


@pytest.mark.parametrize("hours", ["22-06", "25:00-06:00", "06:00-06:00"])
def test_bad_hours(hours):
    with pytest.raises(ValueError, match="hours"):
        UploadConfig("a:", hours=hours)


@pytest.mark.parametrize(
    ("to", "label"),
    [
        ("archive,pass=hunter2:site", "archive:site"),
        (":s3,secret_access_key='hunter2/:,''x',env_auth:b/c", ":s3:b/c"),
        ("archive,key=hunter2/x:site", "archive:site"),
        (':webdav,url="http://me:hunter2@127.0.0.1/":', ":webdav:"),
    ],
)
def test_credentials_are_not_shown(to, label):
    upload = UploadConfig(to)
    assert upload.label == label and not upload.is_local
    assert "hunter2" not in upload.without_secrets(f"{to} or {to[1:-1]!s} failed")


def test_a_path_may_have_a_colon_after_a_slash():
    assert UploadConfig("/mnt/a:b").is_local and UploadConfig("copy").is_local
