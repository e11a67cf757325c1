"""Reading the journal of release 0.1.0, as entries of today's."""

import json
from contextlib import suppress
from pathlib import Path

import msgspec

from pixelyard.drivers.storage.durable import PART
from pixelyard.drivers.storage.journal.files import SEQUENCE_OF_VERSION_1, DamagedEntryError
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.messages import Timing
from pixelyard.protocol.array.steps import Open
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Collection, Gap, add_gap
from pixelyard.protocol.jobs.job import Job, collection_job
from pixelyard.protocol.jobs.journal import (
    ArrayEntry,
    CameraEntry,
    JobState,
    JournalEntry,
    Output,
)
from pixelyard.protocol.jobs.outputs import CollectionSpec, CubeSpec


class _CollectionEntry(msgspec.Struct):
    """The contents of a collection's `ID.json`."""

    collection: Collection  # what was asked for
    description: Description | None = None  # of its frames, once it had begun


class _CubeNote(msgspec.Struct):
    """The contents of a `.cube` file, which describes a cube that was being written."""

    part: str  # the path of the working file
    target: Open  # where the cube was to go
    shape: tuple[int, ...]  # of one plane
    dtype: str  # of the pixels, as NumPy writes it
    first: Timing  # the first plane's times
    cards: list[Card]  # the header
    decoded: bool  # whether the pixels are in rows and columns
    map: bytes  # the readout map that undecoded planes carry, or empty


def read_job(directory: Path, job_id: str) -> tuple[JournalEntry, list[Path]]:
    """Return a job's entry, and the files that only this version has."""
    if job_id == SEQUENCE_OF_VERSION_1:
        return _read_sequence(directory, directory.name)
    return _read_collection(directory, job_id, directory.name), [directory / f"{job_id}.gaps"]


def _read_collection(directory: Path, job_id: str, instrument: str) -> JournalEntry:
    """Read a collection's entry from `ID.json`, with `ID.gaps` and the checkpoint `ID.sums`."""
    path = directory / f"{job_id}.json"
    try:
        old = msgspec.json.decode(path.read_bytes(), type=_CollectionEntry)
    except msgspec.MsgspecError:
        raise DamagedEntryError(f"{path} is damaged") from None
    collection = old.collection
    entry = CameraEntry(collection_job(collection, instrument), collection)
    if old.description:
        part = Path(collection.path).with_name(f".{job_id}{PART}")
        place: str | None = ""
        if collection.kind == "products":
            part, place = path.with_suffix(".sums"), None
        spec = CollectionSpec(collection, old.description)
        gaps = _read_gaps(path.with_suffix(".gaps"))
        entry.outputs[job_id] = Output(job_id, spec, str(part), place=place, gaps=gaps)
        entry.state = JobState.RUNNING
    return entry


def _read_sequence(directory: Path, instrument: str) -> tuple[JournalEntry, list[Path]]:
    """Read an array's notes of a sequence and of its cubes as one entry.

    Returns that and the notes' paths, or None if there are no notes.
    """
    note = directory / f"{SEQUENCE_OF_VERSION_1}.json"
    paths = [path for path in (note, *sorted(directory.glob("*.cube"))) if path.exists()]
    if not paths:
        raise DamagedEntryError(f"{note} has gone")
    changed_s = paths[0].stat().st_mtime
    name = "a cube"
    with suppress(OSError, ValueError, KeyError, TypeError):
        name = str(json.loads(note.read_bytes())["text"])
    job = Job(f"{instrument}.{changed_s:.0f}", instrument, "script", name, changed_s)
    entry = ArrayEntry(job, state=JobState.RUNNING)
    for path in paths:
        if path != note:
            with suppress(msgspec.MsgspecError):
                output = _cube_output(path)
                entry.outputs[output.id] = output
    return entry, paths


def _cube_output(path: Path) -> Output:
    old = msgspec.msgpack.decode(path.read_bytes(), type=_CubeNote)
    spec = CubeSpec(old.target, old.shape, old.dtype, old.first, old.cards, old.decoded, old.map)
    destination, output_id, *_ = path.name.split(".")
    return Output(output_id, spec, old.part, destination, place="")


def _read_gaps(path: Path) -> list[Gap]:
    gaps: list[Gap] = []
    with suppress(FileNotFoundError, msgspec.MsgspecError):  # the last line may be cut short
        for line in path.read_bytes().splitlines():
            add_gap(gaps, msgspec.json.decode(line, type=Gap))
    return gaps
