"""Jobs for the catalogue's tests, and ways to put them in and get them out."""

from msgspec.structs import replace

from pixelyard.drivers.catalogue import database, queries
from pixelyard.drivers.catalogue.store import Store
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.jobs.history import DAY_S, Query, gather
from pixelyard.protocol.jobs.history_records import CatalogueRecord
from pixelyard.protocol.jobs.job import Job

DAY = 20_000
MIDNIGHT_S = float(DAY * DAY_S)


def job(name, after_s=0.0, result="complete", **fields):
    """A job that was due `after_s` from MIDNIGHT_S."""
    due_s = MIDNIGHT_S + after_s
    return replace(Job(name, "camera1", "raw", name, due_s, result, ended_s=due_s + 1), **fields)


def store(path, *jobs, is_found=False):
    """Add jobs to a catalogue that needs no rebuild."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with database.writing(path) as opened:
        Store(opened).set_needs_rebuild(False)
        for each in jobs:
            Store(opened).put(CatalogueRecord(each, is_found))


def ask(path, held=(), **query):
    def page(query):
        return database.read(path, lambda opened: queries.history(opened, query, held))

    return gather([page], Query(**{"limit": 100_000} | query))


def stored(path, **query):
    """Each job's id and result, oldest first."""
    return [(each.id, each.result) for each in reversed(ask(path, **query).jobs)]


class Catalogue(dict):
    """The last record that was sent of each job, which a real store has had too."""

    def __init__(self, collect):
        self._database = database.temporary()
        self._store = Store(self._database, [CameraConfig(1, "sim", collect=collect)])

    def __setitem__(self, name, job):
        super().__setitem__(name, job)
        self._store.put(CatalogueRecord(job))

    def ended(self):
        jobs = [entry.job for entry in queries.every_entry(self._database)]
        return [job for job in jobs if job.turns and job.is_final]
