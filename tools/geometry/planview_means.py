"""Plan views that are means: of a video's frames, or of a day's rounds."""

import os
from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from msgspec.structs import replace

from pixelyard.actors.planview.maker import Merged, PlanViewMaker
from pixelyard.drivers.formats.clips.interface import UnreadableFrameError
from pixelyard.drivers.formats.clips.opening import open_clip
from pixelyard.imaging.camera.colour import picture, unpacked
from pixelyard.imaging.geometry.planview import MeanView, merge
from pixelyard.imaging.geometry.pose_history import NoPoseError
from pixelyard.protocol.camera.names import ALL_CAMERAS, argus_name
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.geometry.planview import Round
from pixelyard.protocol.jobs.history import DAY_S
from pixelyard.tools.offline.clips.time_flags import TimeFlags
from pixelyard.tools.offline.clips.times import ClipTimes

_DARK_SHARE = 0.08  # of white


def mean_of_video(maker: PlanViewMaker, round: Round, flags: TimeFlags) -> Merged:
    """Return the mean of a recording's frames, each laid on the grid by its own pose."""
    ((camera, path),) = round.paths
    clip, mean = open_clip([Path(path)], camera), MeanView()
    times, given = ClipTimes(clip, flags), clip.description
    z_m, left_out, poses = maker.level_m(times.start_s), 0, list[str]()
    with closing(times.frames(len(os.sched_getaffinity(0)))) as frames:
        for number, frame in enumerate(frames):
            try:
                calibration = maker.site.histories[camera].at(times.time_of(frame, number))
                image = picture(unpacked(frame.read(None), given), given)
            except (NoPoseError, UnreadableFrameError):
                left_out += 1
                continue
            calibration.check_frame(given.width, given.height, path)
            footprint = maker.footprint(camera, z_m, calibration)
            mean.add(merge(maker.grid, [(footprint, footprint.sample(image))]))
            poses[1:] = [calibration.pose_note]  # the first and the last
    if not mean.count:
        raise FormatError(f"none of the {left_out} frames has a pose; check --start and --fps")
    notes = [*times.notes, f"the mean of {mean.count} frames"]
    facts = maker.facts(replace(round, time_s=times.start_s, notes=notes), z_m, [camera])
    faults = [f"{path}: {left_out} frames have no pose, or cannot be read"] if left_out else []
    facts = replace(facts, poses={camera: "; to ".join(dict.fromkeys(poses))})
    return Merged(mean.view(), replace(facts, notes=[*facts.notes, *faults]), faults)


def by_day(rounds: Iterable[Round]) -> list[tuple[Round, list[Round]]]:
    """Group rounds by kind and by their day in UTC. Each group is named for its first round."""
    groups = defaultdict(list)
    for round in rounds:
        if round.time_s is None:
            raise FormatError(f"{round.stem} has no time, so it has no day")
        groups[round.kind, round.time_s // DAY_S].append(round)
    days = []
    for group in groups.values():
        first = min(group, key=lambda round: round.time_s or 0)
        kind = f"day{first.kind or 'mean'}"
        stem = argus_name(int(first.time_s or 0), ALL_CAMERAS, kind)
        days.append((replace(first, stem=stem, kind=kind), group))
    return days


def mean_of_day(maker: PlanViewMaker, day: Round, rounds: list[Round]) -> Merged:
    """Return the mean of rounds, each at its own level and pose. Dark ones are left out."""
    mean, faults, used = MeanView(), [], []
    for round in rounds:
        try:
            merged = maker.merge(round)
        except FormatError as error:
            faults.append(f"{round.stem}: {error}")
            continue
        faults += merged.faults
        if merged.view and merged.view.brightness > _DARK_SHARE:
            mean.add(merged.view)
            used.append(merged.facts)
    if not used:
        raise FormatError(faults[0] if faults else "every round of that day is dark")
    cameras = sorted({camera for facts in used for camera in facts.cameras})
    poses = {
        camera: "; ".join(dict.fromkeys(f.poses[camera] for f in used if camera in f.poses))
        for camera in cameras
    }
    z_m = sum(facts.z_m for facts in used) / len(used)
    note = f"the mean of {len(used)} of the day's {len(rounds)} rounds, each at its own level"
    facts = maker.facts(replace(day, notes=[*day.notes, note]), z_m, cameras)
    return Merged(mean.view(), replace(facts, poses=poses), faults)
