"""Checking one camera's pictures against its reference."""

from collections import deque
from pathlib import Path

from pixelyard.actors.review.watch import Alarms, CameraWatch
from pixelyard.drivers.formats.clips.interface import digest_of
from pixelyard.drivers.formats.geometry.pose_files import HEADER, pose_line
from pixelyard.drivers.formats.geometry.site_file import Site
from pixelyard.drivers.formats.pictures import encoded, read_picture
from pixelyard.drivers.storage.durable import replace_state, write_new
from pixelyard.imaging.geometry.turns import movement_px
from pixelyard.imaging.tracking.tracker import Sighting, Tracker, as_grey
from pixelyard.imaging.tracking.view import View, view_of
from pixelyard.protocol.camera.repeats import sun_elevation
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.geometry.selfcheck import SelfCheckConfig

_DAY_SUN_DEGREES = 10


class CameraChecker:
    """Tracks one camera's pictures, and keeps its alarms. It reads and writes files."""

    def __init__(self, camera: CameraConfig, config: SelfCheckConfig, alarms: Alarms) -> None:
        self._camera, self._config = camera, config
        self.watch = CameraWatch(config, alarms)
        self._tracker: Tracker | None = None
        self._recent: deque[tuple[float, Sighting]] = deque(maxlen=config.rounds)

    def check(self, site: Site, path: Path, time_s: float) -> str:
        """Check a picture. Return what was done about it, if anything was."""
        number, image = self._camera.number, read_picture(path)
        known, grey, is_day = site.references[number], as_grey(image), self._is_day(time_s)
        known.calibration.check_frame(grey.shape[1], len(grey), str(path))
        if not known.picture.exists():
            is_clear = is_day is not False and view_of(grey, grey) is View.CLEAR
            if not (is_clear and Tracker(known.calibration, grey).has_anything_to_follow):
                return ""
            data = encoded(image, known.picture.suffix.lower(), 95)
            write_new(data, [known.picture], known.picture.parent)
            return f"{path.name} is saved as its reference, {known.picture}"
        reference = as_grey(read_picture(known.picture))
        known.calibration.check_frame(reference.shape[1], len(reference), str(known.picture))
        basis = digest_of([known.picture], known.calibration.pose)
        if basis != self.watch.alarms.basis:
            self.watch, self._tracker = CameraWatch(self._config, Alarms(basis)), None
        self._tracker = self._tracker or Tracker(known.calibration, reference)
        view = view_of(grey, reference)
        self.watch.note_view(view, time_s, is_day)
        if is_day is False or view is View.BLACK:
            return ""
        return self._note_pose(site, time_s, self._tracker.sighting(grey))

    def _is_day(self, time_s: float) -> bool | None:
        if self._camera.latitude is None or self._camera.longitude is None:
            return None
        return sun_elevation(self._camera, time_s) > _DAY_SUN_DEGREES

    def _note_pose(self, site: Site, time_s: float, sighting: Sighting) -> str:
        known, in_use = site.references[self._camera.number], site.cameras[self._camera.number]
        pose = sighting.whole_pose(in_use.pose)
        if pose is None:
            return ""
        moved_px = movement_px(in_use.lens, in_use.pose, pose)
        if sighting.method == "horizon" and moved_px < self._config.threshold_px:
            if self.watch.alarms.is_moved:  # it may have moved along the horizon
                return ""
        self.watch.note_movement(moved_px)
        self._recent.append((time_s, sighting))
        if not (known.moves and self.watch.alarms.is_moved and self._has_settled(site, sighting)):
            return ""
        earlier = known.moves.read_text() if known.moves.exists() else HEADER
        line = pose_line(
            self._recent[0][0], pose, sighting.rms_px, "features", sighting.parallax_px
        )
        replace_state(known.moves, (earlier + line).encode())
        self.watch.note_new_pose()
        self._recent.clear()
        return f"it has moved by {moved_px:.1f} px, and its new pose is used: see {known.moves}"

    def _has_settled(self, site: Site, latest: Sighting) -> bool:
        """Whether the recent pictures all show one pose, by their landmarks."""
        lens = site.cameras[self._camera.number].lens
        return len(self._recent) == self._recent.maxlen and all(
            latest.method == each.method == "features"
            and movement_px(lens, each.pose, latest.pose) < self._config.threshold_px / 2
            for _, each in self._recent
        )
