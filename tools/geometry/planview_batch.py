"""Making the plan views that one `pixelyard planview` asks for."""

import argparse
import math
import os
from collections.abc import Callable
from functools import partial
from itertools import compress

from pixelyard.actors.planview.maker import Merged, PlanViewMaker
from pixelyard.actors.planview.places import PlanViewPlace
from pixelyard.drivers.formats.geometry.site_file import load_site
from pixelyard.protocol.errors import CommandError, FormatError, explain
from pixelyard.protocol.geometry.planview import Round
from pixelyard.tools.geometry.planview_means import by_day, mean_of_day, mean_of_video
from pixelyard.tools.geometry.planview_rounds import (
    Report,
    argus_rounds,
    is_recording,
    named_rounds,
)
from pixelyard.tools.offline.clips.time_flags import TimeFlags


def _level_or_last(maker: PlanViewMaker, round: Round) -> float:
    try:
        return maker.level_m(round.time_s, round.kind)
    except FormatError:
        return math.inf  # it is reported in its turn


def _is_to_be_made(
    maker: PlanViewMaker, round: Round, place: PlanViewPlace, report: Report
) -> bool | None:
    """Whether a plan view has yet to be made. None if its name is taken by another's."""
    paths = place.paths(round, maker.grid_name)
    try:
        facts = maker.made_before(round, paths)
    except (OSError, FormatError) as error:
        report.fault(explain(error))
        return None
    if facts and (late := sorted(round.images.keys() - {*facts.cameras, *facts.digests})):
        report.note(f"{paths[1]} was made without camera {late[0]}; delete it to make it again")
    return facts is None


def _make(
    maker: PlanViewMaker,
    round: Round,
    merge: Callable[[], Merged],
    place: PlanViewPlace,
    report: Report,
) -> bool:
    """Make one plan view, and return whether it was written.

    A failure to write is raised, since it would befall all the others too.
    """
    try:
        merged = merge()
    except FormatError as error:
        report.fault(f"{round.stem}: {error}")
        return False
    for fault in merged.faults:
        report.fault(fault)
    if merged.view is None:
        return False
    for note in merged.facts.notes:
        report.note(f"note: {note}")
    for path in maker.write(merged.view, merged.facts, place.paths(round, maker.grid_name)):
        print(os.fsencode(path).decode(errors="backslashreplace"), flush=True)
    return True


def _work(
    maker: PlanViewMaker, rounds: list[Round], options: argparse.Namespace
) -> list[tuple[Round, Callable[[], Merged]]]:
    """Return each plan view's round, with what makes it."""
    videos = [round for round in rounds if any(map(is_recording, round.images.values()))]
    flags = TimeFlags.of(options, len(videos))
    if videos:
        if len(videos) < len(rounds) or len(videos[0].paths) > 1 or options.average or options.time:
            raise CommandError("a video goes without other cameras, images, --average or --time")
        return [(round, partial(mean_of_video, maker, round, flags)) for round in videos]
    if flags != TimeFlags():
        raise CommandError("--start, --fps and --capture-fps are for a video")
    if options.average:
        return [(day, partial(mean_of_day, maker, day, group)) for day, group in by_day(rounds)]
    return [(round, partial(maker.merge, round)) for round in rounds]


def run(options: argparse.Namespace) -> int:
    report = Report()
    site = load_site(options.site)
    maker = PlanViewMaker(site, options.grid, options.level, options.caption_rows)
    place = PlanViewPlace(options.out, site.config.name, options.folders, options.long_names)
    rounds = named_rounds(options.camera, options.time, site, report)
    rounds += argus_rounds(options.images, options.kind, options.within, site, report)
    if not rounds:
        raise CommandError("found no images to use")
    work = _work(maker, rounds, options)
    states = [_is_to_be_made(maker, round, place, report) for round, _ in work]
    waiting = list(compress(work, states))
    waiting.sort(key=lambda each: _level_or_last(maker, each[0]))  # each level is mapped once
    made = sum(_make(maker, round, merge, place, report) for round, merge in waiting)
    report.note(f"{made} made, {states.count(False)} done before, {report.faults} faults")
    return int(report.faults > 0)
