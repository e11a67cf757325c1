"""A plan view's job, worked out from its files."""

from pathlib import Path

from pixelyard.imaging.camera.product_kinds import PRODUCT_KINDS
from pixelyard.protocol.geometry.planview import PLANVIEW
from pixelyard.protocol.jobs.job import Job


def job_of_files(geotiff: Path) -> Job:
    """Return a plan view's job, with no id.

    Raise OSError or FormatError if the GeoTIFF cannot be read.
    """
    from pixelyard.drivers.formats.geometry.geotiff import read_facts  # it loads NumPy

    facts = read_facts(geotiff)
    due_s = facts.time_s or 0.0
    if facts.kind in PRODUCT_KINDS:
        due_s -= PRODUCT_KINDS[facts.kind].epoch_offset_s
    return Job(
        "",
        PLANVIEW,
        "planview",
        str(geotiff),
        due_s,
        "partial" if facts.missing else "complete",
        facts.cause,
        frames_due=len(facts.cameras) + len(facts.missing),
        frames_written=len(facts.cameras),
        files=[str(path) for path in (geotiff.with_suffix(".png"), geotiff) if path.exists()],
        series=facts.kind,
    )
