"""The arrays' jobs as a night log, with a row for each image from that file's own header."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path

from pixelyard.drivers.catalogue.rebuild.headers import UNREADABLE, read_fits_headers
from pixelyard.drivers.formats.reads.header import Header
from pixelyard.protocol.jobs.job import Job

# The columns that come from a header, with their keywords.
_ITEMS = {
    "object": "OBJECT",
    "type": "OBSTYPE",
    "mode": "CBMODE",
    "exposure_s": "EXPTIME",
    "coadds": "CO_ADDS",
    "ndr": "NDR",
    "filter": "FILTER",
}
COLUMNS = ["start_utc", "instrument", *_ITEMS, "file", "result", "note"]
_KEYS = frozenset([*_ITEMS.values(), "DATE-OBS"])
_CLOCK_SLACK_S = 3600  # an unpaced simulator's times run ahead


def night_log(jobs: Iterable[Job]) -> Iterator[list[str]]:
    """Yield a row for each image, and for each job that has none. Kept raw reads get no row."""
    for job in jobs:
        images = [path for path in job.files if not path.endswith("_raw.fits")]
        for path in images or job.files or [""]:
            header, start_s = _header_and_start(job, path)
            notes = [str(job.cause)] if job.cause else []
            if path and not header.cards:
                notes.append("the file is not on this host")
            start = f"{datetime.fromtimestamp(start_s, UTC):%Y-%m-%dT%H:%M:%S}"
            items = map(header.text, _ITEMS.values())
            yield [start, job.instrument, *items, path, job.result, "; ".join(notes)]


def _header_and_start(job: Job, path: str) -> tuple[Header, float]:
    """Return a file's header and start; or an empty one, if it is absent or of another time."""
    try:
        headers = read_fits_headers(Path(path), _KEYS)
        header = headers.channels.get(int(job.instrument.removeprefix("array")), headers.primary)
        start_s = datetime.fromisoformat(header.text("DATE-OBS")).replace(tzinfo=UTC).timestamp()
    except UNREADABLE:
        return Header([]), job.due_s
    if not job.due_s - _CLOCK_SLACK_S < start_s < (job.ended_s or start_s) + _CLOCK_SLACK_S:
        return Header([]), job.due_s
    return header, start_s
