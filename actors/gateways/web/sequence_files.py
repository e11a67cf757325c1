"""The files of the sequences in hand, which the catalogue has only once they end."""

from collections import deque
from collections.abc import Iterable

from msgspec.structs import replace

from pixelyard.protocol.jobs.job import Job
from pixelyard.protocol.wire.messages import Event

MAX_FILES = 100
_BOUNDARIES = ("started", "finished")


class SequenceFiles:
    """Learns each array's latest files from its events. It does no I/O."""

    def __init__(self, arrays: Iterable[str]) -> None:
        self._files: dict[str, deque[str]] = {name: deque(maxlen=MAX_FILES) for name in arrays}

    def on_event(self, event: Event) -> None:
        files = self._files.get(event.source)
        if files is None:
            return
        if event.kind in _BOUNDARIES:
            files.clear()
        files.extend(event.files)

    def filled(self, job: Job) -> Job:
        """Return the job, with its files so far if it is a sequence that has not ended."""
        if job.kind != "sequence" or job.is_final:
            return job
        return replace(job, files=list(self._files.get(job.instrument, ())))
