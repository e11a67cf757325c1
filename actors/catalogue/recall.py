"""Telling the tally how things stood before this start."""

from collections.abc import Iterable

from pixelyard.actors.catalogue.tally import InstrumentJobs, JobTally
from pixelyard.drivers.catalogue.rows import ANY_COMPLETE
from pixelyard.protocol.camera.repeats import configured_series
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.jobs.job import Job


class Recall:
    """Gives the tally earlier jobs, of the instruments and series that are still configured."""

    def __init__(self, config: Config, tally: JobTally) -> None:
        self._tally = tally
        self._instruments = set(config.job_owners())
        self._series = configured_series(config)

    def job(self, job: Job) -> None:
        if job.is_final and job.turns and self._is_current(job.instrument, job.series):
            self._tally.recall(job)

    def latest(self, stored: Iterable[tuple[str, Job]]) -> None:
        """Take the catalogue's latest jobs. Those that have ended since the start stay in place."""
        known = self._tally.snapshot()
        recalled = []
        for series, job in stored:
            since_start = known.get(job.instrument, InstrumentJobs())
            if series in since_start.latest or not self._is_current(job.instrument, series):
                continue
            if job.result != "complete" or not since_start.last_complete_s:
                recalled.append((_rank(series, job), job))
        for _, job in sorted(recalled, key=lambda ranked: ranked[0]):
            self._tally.recall(job)
        for since_start in known.values():  # a last complete job may have displaced one of these
            for job in since_start.latest.values():
                if job.result != "complete":
                    self._tally.recall(job)

    def _is_current(self, instrument: str, series: str) -> bool:
        if series in ("", ANY_COMPLETE):
            return instrument in self._instruments
        return (instrument, series) in self._series


def _rank(series: str, job: Job) -> int:
    """Return a job's place in the order of recall.

    The last complete job must follow every other complete one, and displace no failure.
    """
    if series == ANY_COMPLETE:
        return 1
    return 0 if job.result == "complete" else 2
