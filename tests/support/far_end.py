"""A stand-in for `Rclone` over a directory, with the habits of rclone's back ends.

From rclone's documents and source: a file server shows a file while it is written and may give no
sum; an object store has no folders or rename, keeps every version, and cannot read cold objects;
a copy keeps its source's time where the back end can; and `IgnoreExisting` succeeds without a word.
`tests/system/test_upload.py` holds the real one to the same results.
"""

import hashlib
import os
import shutil
from collections import Counter
from pathlib import Path

from pixelyard.drivers.archive.rclone import CutOffError, FarFile, RcloneError


class FarEnd:
    """`calls` counts calls by name. `before` maps a call's name to what happens just before it."""

    def __init__(self, root, has_md5=True, is_object_store=False, is_cold=False, is_local=False):
        self.root = Path(root)
        self.local_root = self.root if is_local else None
        self.has_md5, self.is_object_store, self.is_cold = has_md5, is_object_store, is_cold
        self.is_down = self.garbles = self.cuts_reads = False
        self.calls, self.before, self.versions = Counter(), {}, []

    def connect(self):
        self._begin("connect")

    def close(self):
        pass

    def for_each(self, work, items):
        for item in items:
            work(item)

    def stored_names(self, name):
        return {name}

    def make_folder(self, name):
        self._begin("make_folder")
        try:
            (self.root / name).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise RcloneError(str(error)) from None

    def remove_folder(self, name):
        self._begin("remove_folder")
        (self.root / name).rmdir()

    def files_in(self, folder):
        self._begin("files_in")
        paths = (path for path in (self.root / folder).glob("*") if path.is_file())
        return {str(path.relative_to(self.root)): _facts(path) for path in paths}

    def delete(self, name):
        self._begin("delete")
        if not (self.root / name).is_file():
            raise RcloneError("object not found")
        (self.root / name).unlink()

    def find(self, name):
        self._begin("find")
        return _facts(self.root / name)

    def find_with_md5(self, name, size):
        self._begin("find_with_md5")
        found = _facts(self.root / name)
        return found._replace(md5=_md5(self.root / name)) if found and self.has_md5 else found

    def read_md5(self, name, size):
        self._begin("read_md5")
        if self.is_cold:
            raise RcloneError("InvalidObjectState")
        if self.cuts_reads:
            raise CutOffError("the link dropped")
        return _md5(self.root / name)

    def send(self, path, name):
        self._begin("send")
        self._write(path, name)

    def store(self, path, name, may_replace):
        self._begin("store")
        if may_replace or not (self.root / name).exists():
            self._write(path, name)
            if self.garbles and not self.has_md5:  # by a sum of its own
                (self.root / name).unlink()
                raise RcloneError("corrupted on transfer")

    def store_empty(self, name):
        self._begin("store_empty")
        if not (self.root / name).exists():
            (self.root / name).parent.mkdir(parents=True, exist_ok=True)
            (self.root / name).touch()
            self.versions.append(name)

    def rename(self, name, new_name, size, may_replace):
        self._begin("rename")
        assert not self.is_object_store
        if may_replace or not (self.root / new_name).exists():
            (self.root / new_name).parent.mkdir(parents=True, exist_ok=True)
            os.rename(self.root / name, self.root / new_name)

    def _begin(self, call):
        self.before.pop(call, lambda: None)()
        self.calls[call] += 1
        if self.is_down:
            raise RcloneError("connection refused")

    def _write(self, path, name):
        copy = self.root / name
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy)
        if self.garbles:
            copy.write_bytes(bytes(copy.stat().st_size))
        shutil.copystat(path, copy)
        self.versions.append(name)


def _facts(path):
    return FarFile(path.stat().st_size, path.stat().st_mtime) if path.is_file() else None


def _md5(path):
    return hashlib.md5(path.read_bytes()).hexdigest()
