"""How far a series' turns are accounted for, and the turns that it has missed since."""

import secrets
from collections.abc import Collection
from posixpath import join, normpath

from msgspec import Struct
from msgspec.structs import replace

from pixelyard.protocol.camera.repeats import count_turns, series_name
from pixelyard.protocol.config.system import CameraConfig, RepeatConfig
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.history import DAY_S
from pixelyard.protocol.jobs.job import Job
from pixelyard.protocol.jobs.turn_records import SAME_TURN_S

_UNSET_CLOCK_S = 1e9  # before 2001


class SeriesMark(Struct, frozen=True):
    """All that a series keeps. Each turn from `began_s` to `reached_s` has a record.

    It follows the clock wherever that goes, and never judges which clock was right. So it may
    report a turn twice, which the catalogue settles, but it leaves none out.
    """

    name: str  # of the series, as its jobs give it
    repeat: RepeatConfig  # its table, so that it can be closed after an edit
    latitude: float | None  # of its camera, for `daylight`
    longitude: float | None
    began_s: float  # when it first ran
    reached_s: float
    cancelled_s: float = 0.0  # the start of the latest turn that an operator cancelled

    @classmethod
    def starting(cls, repeat: RepeatConfig, camera: CameraConfig, now_s: float) -> "SeriesMark":
        return cls(series_name(repeat), repeat, camera.latitude, camera.longitude, now_s, now_s)

    @property
    def is_set(self) -> bool:
        """Whether it has seen a clock that had been set."""
        return self.reached_s >= _UNSET_CLOCK_S

    @property
    def _place(self) -> CameraConfig:
        return CameraConfig(1, "sim", latitude=self.latitude, longitude=self.longitude)

    def moved_to(self, time_s: float) -> "SeriesMark":
        """Return the mark at another time. A clock that has not been set does not move it."""
        if time_s < _UNSET_CLOCK_S:
            return self
        return replace(self, reached_s=time_s, began_s=self.began_s if self.is_set else time_s)

    def around(self, kept_s: Collection[float], dropped_s: Collection[float]) -> "SeriesMark":
        """Return the mark before any turn that is dropped, and past the next ones that are kept."""
        before_s = [start_s - SAME_TURN_S for start_s in dropped_s if start_s >= _UNSET_CLOCK_S]
        reached_s = min([self.reached_s, *before_s])
        for start_s in sorted(kept_s):
            if count_turns(self.repeat, self._place, reached_s, start_s)[0] == 1:
                reached_s = start_s
        return replace(self, reached_s=reached_s) if self.is_set else self

    def missed_until(self, time_s: float, cause: Cause, camera: str, data_dir: str) -> Job | None:
        """Return one record for the turns between the mark and a later time, if there are any."""
        after_s = self.reached_s
        was_wrong = cause.kind is CauseKind.CLOCK_STEPPED or self.began_s - after_s > DAY_S
        if was_wrong and after_s < self.began_s <= time_s:  # nothing was due before it began
            after_s = self.began_s
        if not self.is_set or time_s <= after_s:
            return None
        turns, first_s, last_s = count_turns(self.repeat, self._place, after_s, time_s)
        if not turns:
            return None
        return Job(
            f"{self.name}-{after_s:.0f}-missed-{secrets.token_hex(4)}",
            camera,
            self.repeat.kind,
            normpath(join(data_dir, self.repeat.directory)),
            first_s,
            "missed",
            cause,
            frames_due=turns * self.repeat.frames,
            series=self.name,
            turns=turns,
            last_due_s=last_s,
        )


def missed_text(run: Job) -> str:
    """Say which turns a run of missed ones stands for."""
    span = f"from {run.due_s:.0f} to {run.last_due_s:.0f}"
    return f"every {run.kind} collection {span} was missed, {run.turns} in all: {run.cause}"
