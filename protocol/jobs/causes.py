"""Why frames are missing. Code decides by a cause's kind, and people read its text."""

from enum import StrEnum

from msgspec import Struct


class CauseKind(StrEnum):
    """The kinds of cause. The values are stored and shown, so they never change."""

    NOT_RUNNING = "pixelyard was not running"
    RESTART = "restart"
    RESTART_COMMAND = "restart command"
    SHUTDOWN = "shutdown"
    CAMERA_FAILED = "camera failed"
    FORMAT_CHANGED = "the camera's frame format changed"
    NEVER_ARRIVED = "lost before it reached pixelyard"
    INCOMPLETE_FRAME = "incomplete frame"
    NO_BUFFERS = "no more buffers"
    SETTING_UP = "it was still being set up"
    FELL_BEHIND = "a destination fell behind"
    WRITE_FAILED = "write failed"
    ABORTED = "aborted"
    ARRAY_FAULT = "fault"
    CAMERA_OPENING = "the camera was still opening"
    NO_TRIGGER = "no trigger came"
    CLOCK_STEPPED = "the system clock stepped"
    DISK_FULL = "disk full"
    DISK_READ_ONLY = "disk read-only"
    DISK_ABSENT = "disk absent"
    DISK_HUNG = "disk hung"
    DAMAGED = "damaged on disk"
    BAD_REQUEST = "refused as asked"
    STOPPED = "stopped by command"
    DROPPED = "dropped by a script"
    NO_POSE = "the camera's pose is not known"
    CAMERA_MOVED = "the camera has moved"
    VIEW_SPOILED = "the view is spoiled"
    UNKNOWN = "unknown"


_WRITE_FAILURES = (CauseKind.DISK_FULL, CauseKind.DISK_READ_ONLY, CauseKind.DISK_ABSENT)


class Cause(Struct, frozen=True):
    """Why frames are missing, or a job did not complete."""

    kind: CauseKind  # what code decides by
    detail: str = ""  # the particulars; for FELL_BEHIND, the destination

    def __str__(self) -> str:
        if self.kind is CauseKind.FELL_BEHIND:
            return self.label
        if self.detail:
            return f"{self.kind}: {self.detail}"
        return self.kind.value

    @property
    def gap_text(self) -> str:
        """The text for a gaps file.

        Stations' scripts know every failure of a disk as `write failed`.
        """
        if self.kind in _WRITE_FAILURES:
            return f"{self.label}: {self.detail or self.kind}"
        return str(self)

    @property
    def label(self) -> str:
        """What lost frames are counted under. There are only a few."""
        if self.kind is CauseKind.FELL_BEHIND:
            return f"the {self.detail} destination fell behind"
        if self.kind in _WRITE_FAILURES:
            return CauseKind.WRITE_FAILED.value
        return self.kind.value
