"""Merging stacks into the file that `pixelyard cbathy` writes."""

import argparse
import sys
from pathlib import Path

from pixelyard.actors.review.merged_stacks import merge_stacks
from pixelyard.drivers.formats.geometry.cbathy_files import write_mat, write_netcdf
from pixelyard.drivers.formats.geometry.site_file import load_site
from pixelyard.drivers.sinks.netcdf import NetcdfSink
from pixelyard.drivers.storage import durable
from pixelyard.protocol.errors import CommandError

_WRITERS = {".mat": write_mat, ".nc": write_netcdf}
_BESIDE_STACKS = (".json", ".json.gz")


def _check_output(out: Path) -> None:
    if out.suffix.lower() not in _WRITERS:
        raise CommandError(f"{out} must end in .mat or .nc")
    if out.suffix.lower() == ".nc" and (missing := NetcdfSink.missing_library()):
        raise CommandError(missing)
    if out.exists():
        raise CommandError(f"{out} already exists")
    durable.check_room(out.parent, 0)


def run(options: argparse.Namespace) -> int:
    out: Path = options.out
    _check_output(out)
    notes: list[str] = []

    def warn(text: str) -> None:
        notes.append(text)
        print(f"pixelyard cbathy: warning: {text}", file=sys.stderr)

    site = load_site(options.site) if options.site else None
    for note in site.notes if site else []:
        warn(note)
    stacks = [path for path in options.stacks if not path.name.endswith(_BESIDE_STACKS)]
    merged = merge_stacks(stacks, site, warn)
    with durable.staged(out.parent) as part:
        _WRITERS[out.suffix.lower()](part, merged, notes)
        durable.publish(part, [out])
    lines, pixels = merged.samples.shape
    step_s = (merged.times_s[-1] - merged.times_s[0]) / max(lines - 1, 1)
    print(f"{out}: {lines} lines, {step_s:.6g} s apart, of {pixels} pixels")
    for camera, is_filled in zip(merged.cameras, merged.is_filled.T, strict=True):
        count = (merged.pixel_cameras == camera).sum()
        print(f"camera {camera}: {count} pixels, {is_filled.sum()} lines filled")
    return 0
