"""The work of `pixelyard track`: from its sources to its file of poses, and their picture."""

import argparse
import io
import os
from array import array
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path

import numpy as np
from tqdm import tqdm

from pixelyard.drivers.formats.geometry.calibration_files import open_calibration
from pixelyard.drivers.formats.geometry.pose_files import HEADER, pose_line
from pixelyard.drivers.formats.pictures import OUR_COMMENT, read_picture, with_comment
from pixelyard.drivers.storage import durable
from pixelyard.imaging.geometry.calibration import CameraCalibration
from pixelyard.imaging.geometry.lens import Floats
from pixelyard.imaging.geometry.turns import for_frames_of, movement_px, shifts_px
from pixelyard.imaging.tracking.overlay import Grey
from pixelyard.imaging.tracking.tracker import PARALLAX_PX, Sighting, Tracker, as_grey
from pixelyard.protocol.errors import CommandError
from pixelyard.tools.arguments import say_notes
from pixelyard.tools.geometry.track_sources import timed_frames
from pixelyard.tools.offline.clips.read_ahead import one_ahead

_CENTRE = 4  # among the frame's nine places


class _Movement:
    """What is drawn and said of the sightings. It keeps five numbers for each."""

    def __init__(self, camera: CameraCalibration) -> None:
        self._camera = camera
        self._values = array("d")
        self.methods: Counter[str] = Counter()
        self.most_px = self.parallax_px = 0.0

    def add(self, time_s: float, sighting: Sighting) -> None:
        lens, known = self._camera.lens, self._camera.pose
        self.methods[sighting.method] += 1
        right_px = down_px = swing_px = np.nan
        if pose := sighting.whole_pose(known):
            self.most_px = max(self.most_px, movement_px(lens, known, pose))
            right_px, down_px = shifts_px(lens, known, pose)[_CENTRE]
            swing_px = (pose.swing - known.swing) * lens.width / 2
        if sighting.method == "horizon":
            right_px = np.nan
        if sighting.parallax_px > self.parallax_px:
            self.parallax_px = sighting.parallax_px
        self._values.extend([time_s, right_px, down_px, swing_px, sighting.parallax_px])

    def __str__(self) -> str:
        counts = ", ".join(f"{count} {method}" for method, count in self.methods.most_common())
        return f"{self.methods.total()} frames: {counts}; it moved by up to {self.most_px:.1f} px"

    def picture(self) -> bytes:
        from matplotlib.figure import Figure  # slow to load

        table: Floats = np.array(self._values).reshape(-1, 5)
        times, label = table[:, 0] - table[0, 0], "Seconds from the first frame"
        if (np.diff(times) == 1).all():  # as it also is when frames have no times
            label = "Frame"
        elif np.ptp(times) > 7200:
            times, label = (1e3 * table[:, 0]).astype("datetime64[ms]"), "UTC"
        figure = Figure((11, 5), layout="constrained")
        axes = figure.add_subplot(title=str(self), xlabel=label, ylabel="Pixels")
        names = "centre moves right", "centre moves down", "swing, at the right edge", "parallax"
        for name, values in zip(names, table[:, 1:].T, strict=True):
            axes.plot(times, values, ".-", markersize=3, linewidth=0.6, label=name)
        unknown = times[np.isnan(table[:, 2])]
        if unknown.size:
            axes.plot(unknown, np.zeros(unknown.size), "kx", label="no pose")
        axes.grid(alpha=0.3)
        figure.legend(loc="outside lower center", ncols=5)
        png = io.BytesIO()
        figure.savefig(png, format="png")
        return with_comment(png.getvalue(), ".png", OUR_COMMENT)


def track(given: argparse.Namespace, picture: Path) -> int:
    """Write the poses and their picture, and return the exit status."""
    camera, notes = open_calibration(*given.calibration, camera=given.c), list[str]()
    durable.check_room(given.output.parent, 0)
    with closing(timed_frames(given, notes)) as found, closing(one_ahead(found)) as frames:
        early = _up_to_first_picture(frames)
        reference = as_grey(read_picture(given.reference)) if given.reference else early[-1][1]
        if reference is None or (early[0][1] is None and not given.reference):
            raise CommandError("the first frame cannot be read; give --reference")
        camera = for_frames_of(
            camera, reference.shape[1], len(reference), str(given.reference or "the frame")
        )
        tracker, movement = Tracker(camera, reference), _Movement(camera)
        alike = (_of_size(each, reference, notes) for each in chain(early, frames))
        with durable.staged(given.output.parent) as part:
            with part.open("w") as file:
                file.write(HEADER)
                for time_s, seen in tqdm(tracker.follow(alike), disable=None, leave=False):
                    file.write(
                        pose_line(time_s, seen.pose, seen.rms_px, seen.method, seen.parallax_px)
                    )
                    movement.add(time_s, seen)
            durable.write_new(movement.picture(), [picture], picture.parent)
            durable.publish(part, [given.output])
    if movement.methods["horizon"]:
        notes.append("the horizon gives tilt and swing; in those rows the azimuth is not known")
    if movement.parallax_px > PARALLAX_PX:
        notes.append(
            f"a turn leaves up to {movement.parallax_px:.1f} px of parallax: the camera has also "
            "changed its place, or the lens is not right"
        )
    say_notes("track", [*camera.lens.notes, *notes])
    print(f"{movement}\nwrote {os.fspath(given.output)} and {picture}")
    return 0


def _up_to_first_picture(
    frames: Iterator[tuple[float, Grey | None]],
) -> list[tuple[float, Grey | None]]:
    early = []
    for frame in frames:
        early.append(frame)
        if frame[1] is not None:
            return early
    raise CommandError("no frame can be read")


def _of_size(
    frame: tuple[float, Grey | None], reference: Grey, notes: list[str]
) -> tuple[float, Grey | None]:
    time_s, grey = frame
    if grey is None or grey.shape == reference.shape:
        return frame
    note = f"frames of {grey.shape[1]}x{grey.shape[0]} are not the reference's size: no pose"
    if note not in notes:
        notes.append(note)
    return time_s, None
