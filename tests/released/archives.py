"""Packing a system's files into a record, and unpacking them elsewhere under another name."""

import io
import os
import sqlite3
import tarfile
from contextlib import closing
from decimal import Decimal

import msgpack

from released import DIRECTORY_PLACEHOLDER, RECORDED_NAME


def pack(path, files, times_ns):
    """Write `files`, which are bytes by name. Those in `times_ns` keep their modification times."""
    with tarfile.open(path, "w:xz") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            member.mode = 0o700 if name.startswith("bin/") else 0o600
            if name in times_ns:
                member.pax_headers = {"mtime": str(Decimal(times_ns[name]).scaleb(-9))}
            archive.addfile(member, io.BytesIO(data))


def unpack(path, directory, name=RECORDED_NAME):
    """Put an archive's files in `directory`, as if the system `name` had written them there."""
    moves = {
        f".pixelyard/{RECORDED_NAME}/": f".pixelyard/{name}/",
        DIRECTORY_PLACEHOLDER: str(directory),
    }
    with tarfile.open(path) as archive:
        for member in archive:
            file = directory / _moved(member.name, moves)
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(archive.extractfile(member).read())
            file.chmod(member.mode)
            _move_paths_in(file, moves)
            if time_s := member.pax_headers.get("mtime"):
                os.utime(file, ns=(int(Decimal(time_s).scaleb(9)),) * 2)
    return directory


def replace_in_catalogue(path, moves):
    """Replace texts in every table, and leave no trace of the old ones in the file."""
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("PRAGMA synchronous = OFF")
        columns = database.execute(
            "SELECT tables.name, columns.name"
            " FROM sqlite_master AS tables, pragma_table_info(tables.name) AS columns"
            " WHERE tables.type = 'table' AND columns.type = 'TEXT'"
        ).fetchall()
        for table, column in columns:
            for move in moves.items():
                change = f"SET {column} = replace({column}, ?1, ?2) WHERE instr({column}, ?1)"
                database.execute(f"UPDATE {table} {change}", move)
        database.execute("VACUUM")


def _move_paths_in(file, moves):
    """Only state and configuration are changed. Data files keep their bytes."""
    is_state = ".pixelyard" in file.parts and file.suffix != ".sums"
    if file.suffix == ".sqlite":
        replace_in_catalogue(file, moves)
    elif file.suffix == ".cube":
        file.write_bytes(msgpack.packb(_moved(msgpack.unpackb(file.read_bytes()), moves)))
    elif is_state or file.suffix in (".job", ".conf"):
        file.write_text(_moved(file.read_text(), moves))


def _moved(value, moves):
    if isinstance(value, dict):
        return {key: _moved(item, moves) for key, item in value.items()}
    if isinstance(value, str):
        for old, new in moves.items():
            value = value.replace(old, new)
    return value
