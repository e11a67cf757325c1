"""A recording's frames, held still by the poses of their camera."""

from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from msgspec import structs
from numpy.typing import NDArray

from pixelyard.actors.camera.placement.pixel_instruments import history_of
from pixelyard.drivers.formats.clips.interface import Clip, ClipFrame, UnreadableFrameError
from pixelyard.drivers.formats.geometry.calibration_files import open_calibration
from pixelyard.drivers.formats.geometry.site_cameras import poses_for
from pixelyard.drivers.formats.geometry.site_file import load_site
from pixelyard.drivers.formats.text_files import NamedFileError
from pixelyard.imaging.camera.colour import picture, unpacked
from pixelyard.imaging.geometry.calibration import Pose
from pixelyard.imaging.geometry.pose_history import NoPoseError, Period, PoseHistory
from pixelyard.imaging.geometry.turns import Steadier, for_frames_of, movement_px
from pixelyard.imaging.tracking.tracker import PARALLAX_PX, Tracker, as_grey
from pixelyard.protocol.camera.description import NOT_BAYER, Description
from pixelyard.protocol.geometry.planview import HELD_STILL
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.tools.offline.clips.options import ReprocessOptions
from pixelyard.tools.offline.clips.read_ahead import one_ahead
from pixelyard.tools.offline.clips.times import ClipTimes

_NO_POSE = Cause(CauseKind.NO_POSE)
_Read = tuple[ClipFrame, float, NDArray[Any] | None]  # with its time, and its picture if it has one


def steadying_of(clip: Clip, times: ClipTimes, options: ReprocessOptions) -> "Steadying | None":
    """Return what holds a recording still, or None if nothing says that its camera moves."""
    given = structs.replace(clip.description, order=options.order or clip.description.order)
    if options.calibration:
        camera = open_calibration(*options.calibration, camera=options.camera)
        poses = poses_for(camera, Path(options.poses)) if options.poses else None
        history = PoseHistory("the camera", (Period(-float("inf"), camera, poses),))
        return Steadying(clip, given, times, history, 0.0)
    number = clip.camera if options.camera is None else options.camera
    if number is None:
        raise NamedFileError(f"{clip.path}: give -c, to say which of the site's cameras")
    site = load_site(Path(options.site))
    history = history_of(site, number)
    if not history.has_table:
        return None
    return Steadying(clip, given, times, history, float(site.water_level.levels_m.mean()))


class Steadying:
    """Redraws each frame as from the first one's pose. With no table of poses, it tracks them.

    The frames become grey or RGB, as `description` says. One with no pose becomes a gap.
    """

    def __init__(
        self, clip: Clip, given: Description, times: ClipTimes, history: PoseHistory, z_m: float
    ) -> None:
        self._clip, self._times, self._history, self._z_m = clip, times, history, z_m
        self._given, start_s = given, times.start_s or 0.0
        self._camera = for_frames_of(history.at(start_s), given.width, given.height, str(clip.path))
        self.description = given
        if given.order != NOT_BAYER or given.format.startswith("yuv"):
            rgb = "rgb16" if given.sample_bytes > 1 else "rgb8"
            self.description = structs.replace(given, format=rgb, order=NOT_BAYER)
        poses = self._camera.pose_note if history.has_table else "tracking"
        self.notes = [f"{HELD_STILL}{start_s:.4f}, by {poses}", *self._camera.lens.notes]
        self._most_px = self._parallax_px = 0.0
        self._without_azimuth = 0

    @property
    def warnings(self) -> list[str]:
        said = [f"held still; up to {self._most_px:.0f} px at its edges were at times out of view"]
        if self._without_azimuth:
            said.append(f"in {self._without_azimuth} frames only the horizon was held")
        if self._parallax_px > PARALLAX_PX:
            said.append(f"up to {self._parallax_px:.1f} px of parallax is left")
        return [*self._camera.lens.notes, *said]

    def frames(self, threads: int) -> Generator[ClipFrame, None, None]:
        steadier = Steadier(self._camera, self._z_m)
        with closing(self._read(threads)) as read, closing(one_ahead(read)) as frames:
            posed = self._looked_up(frames) if self._history.has_table else self._tracked(frames)
            for (frame, _, image), pose in posed:
                if image is None:
                    yield frame
                elif pose is None:
                    yield ClipFrame.unreadable(frame.offset_s, _NO_POSE)
                else:
                    moved_px = movement_px(self._camera.lens, self._camera.pose, pose)
                    self._most_px = max(self._most_px, moved_px)
                    yield _showing(frame, steadier.steadied(image, pose))

    def _read(self, threads: int) -> Generator[_Read, None, None]:
        given = self._given
        with closing(self._times.frames(threads)) as frames:
            for number, frame in enumerate(frames):
                time_s = self._times.time_of(frame, number)
                try:
                    image = picture(unpacked(frame.read(None), given), given).copy()
                except UnreadableFrameError as error:
                    yield ClipFrame.unreadable(frame.offset_s, error.cause), time_s, None
                else:
                    yield _showing(frame, image), time_s, image

    def _looked_up(self, frames: Iterator[_Read]) -> Iterator[tuple[_Read, Pose | None]]:
        for frame in frames:
            try:
                camera = self._history.at(frame[1])
            except NoPoseError:
                yield frame, None
            else:
                self._without_azimuth += camera.lacks_azimuth
                yield frame, camera.pose

    def _tracked(self, frames: Iterator[_Read]) -> Iterator[tuple[_Read, Pose | None]]:
        first = next(frames)
        if first[2] is None:
            raise NamedFileError(f"{self._clip.path}: its first frame cannot be read")
        yield first, self._camera.pose
        tracker = Tracker(self._camera, as_grey(first[2]))
        greys = ((each, None if each[2] is None else as_grey(each[2])) for each in frames)
        for frame, sighting in tracker.follow(greys):
            self._without_azimuth += sighting.method == "horizon"
            if sighting.parallax_px > self._parallax_px:
                self._parallax_px = sighting.parallax_px
            yield frame, sighting.whole_pose(self._camera.pose)


def _showing(frame: ClipFrame, image: NDArray[Any]) -> ClipFrame:
    return frame._replace(read=lambda _: image)
