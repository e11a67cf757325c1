"""Ending the jobs that no running instrument will: its own has gone, or its journal entry has."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from pixelyard.actors.delivery.published import published_job
from pixelyard.actors.delivery.strays import WORKING_NAME, is_in_use, salvage, salvage_text
from pixelyard.drivers.archive.territory import Territory
from pixelyard.drivers.catalogue import database, queries
from pixelyard.drivers.catalogue.rebuild.scan_process import Finding, Notice, Outcome, ScanOrder
from pixelyard.drivers.catalogue.rebuild.walk import roots, walk
from pixelyard.drivers.storage.access import former_instruments, scratch_dir, state_dir
from pixelyard.drivers.storage.journal import version_2
from pixelyard.drivers.storage.journal.files import DamagedEntryError, JournalFiles
from pixelyard.drivers.storage.journal.reading import LaterVersionError, read_entry
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.camera.repeats import series_name
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.history_records import CatalogueRecord
from pixelyard.protocol.jobs.job import Job, withdrawn
from pixelyard.protocol.jobs.series import SeriesMark
from pixelyard.protocol.jobs.turn_records import SAME_TURN_S

_LOST_ENTRY = Cause(CauseKind.DAMAGED, "its journal entry was lost")


def end_jobs_left_behind(order: ScanOrder) -> Iterator[Finding]:
    """Yield the outcomes of removed instruments' jobs, and then of those with no journal entry."""
    config = order.config
    removed = former_instruments(config)
    # Before the journals are read, since an entry is made before its working file and outlasts it.
    working = _working_files(order)
    known = _journaled_ids(config, {*config.instruments(), *removed})
    for files in (JournalFiles(state_dir(config, instrument)) for instrument in removed):
        marks = files.read_marks()
        if files.ids() or (marks and marks.series):
            from pixelyard.actors.catalogue.closing import close_journal  # it loads NumPy

            yield from close_journal(order, files.directory.name)
    # After the journals, since an entry goes only once the catalogue has its outcome.
    ask = partial(queries.open_jobs, node=config.here)
    open_ids = {job.id for job in database.read(database.catalogue_path(config), ask)} - known
    forgotten = {job.id: job for job in order.open_jobs if job.id in open_ids}
    for job_id in sorted((working.keys() - known) | forgotten.keys()):
        with suppress(OSError):  # its disk is absent, and is looked at when that changes
            yield from _end_forgotten(order, forgotten.get(job_id), working[job_id])


def _working_files(order: ScanOrder) -> dict[str, list[Path]]:
    """Return the working files on the disks, by their jobs' ids."""
    config, found = order.config.local(), defaultdict(list)
    territory, open_ids = Territory(config), {job.id for job in order.open_jobs}
    for directory, names in walk(roots(config), territory.holds_only_copies, order.since_s):
        for name in filter(None, map(WORKING_NAME.fullmatch, names)):
            if name["job"] in open_ids or territory.is_own(directory):
                found[name["job"]].append(directory / name[0])
    return found


def _journaled_ids(config: Config, instruments: set[str]) -> set[str]:
    """Return the ids of our entries that can be read, and of every other system's here."""
    own = {place(config, name) for name in instruments for place in (state_dir, scratch_dir)}
    ids = set()
    for directory in own.union(*(each.parents[1].glob("*/*/") for each in own)):
        files = JournalFiles(directory)
        with suppress(OSError):
            for job_id in files.ids():
                with suppress(DamagedEntryError):
                    with suppress(LaterVersionError):
                        if directory in own:
                            read_entry(files, job_id, config.data_dir)
                    ids.add(job_id)
    return ids


def _end_forgotten(order: ScanOrder, job: Job | None, working: list[Path]) -> Iterator[Finding]:
    """Keep a forgotten job's frames, and end its record if the catalogue has one."""
    config = order.config
    if any(is_in_use(path, order.started_s) for path in working):
        return
    if spares := [path for path in working if path.suffix == version_2.SPARE_SUFFIX]:
        from pixelyard.actors.catalogue.closing import close_spares  # it loads NumPy

        yield from close_spares(order, spares)
        return
    salvaged = list(filter(None, map(salvage, working)))
    yield from (Notice(salvage_text(path)) for path in salvaged)
    if job is None:
        return
    if job.kind in ("raw", "stack", "products"):
        check_mounted(config, Path(job.name))
    outcome = _outcome_of(job, salvaged, order.started_s)
    yield CatalogueRecord(replace(outcome, ended_s=time.time()))
    yield from map(Outcome, filter(None, [_outage_after(order, job)]))


def _outcome_of(job: Job, salvaged: list[Path], started_s: float) -> Job:
    if job.series and job.due_s > started_s:
        return withdrawn(job)
    if salvaged:
        return replace(job, result="partial", cause=_LOST_ENTRY, files=list(map(str, salvaged)))
    with suppress(FileNotFoundError):
        if job.kind in ("raw", "stack", "products"):
            if published := published_job(job, job.instrument):
                return published
    return replace(job, result="missed", cause=_LOST_ENTRY)


def _outage_after(order: ScanOrder, turn: Job) -> Job | None:
    """Return the turns between a forgotten one and this start, as its series' mark is lost too."""
    for camera in order.config.camera:
        for repeat in camera.collect:
            if (camera.name, series_name(repeat)) == (turn.instrument, turn.series):
                mark = SeriesMark.starting(repeat, camera, turn.due_s + SAME_TURN_S)
                cause, data_dir = Cause(CauseKind.NOT_RUNNING), order.config.data_dir
                return mark.missed_until(order.started_s, cause, camera.name, data_dir)
    return None
