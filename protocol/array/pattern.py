"""Sampling patterns: the resets and reads of one co-add, and the settings that they stand for."""

import math
from dataclasses import dataclass, replace

_SAME_FRAME = 1e-4  # of a frame's time


@dataclass(frozen=True)
class Pattern:
    """Resets, and then `groups` groups of `frames` reads. A time is that of a read's start."""

    resets: int
    groups: int
    frames: int
    first_s: float  # from the last reset to the first read
    group_s: float  # from one group's first read to the next group's
    frame_s: float  # from one read of a group to the next

    @property
    def reads(self) -> int:
        return self.groups * self.frames

    @property
    def drops(self) -> int:
        """The frames that go by between two groups."""
        return max(round(self.group_s / self.frame_s) - self.frames, 0)

    def time_s(self, read: int) -> float:
        """Return the time from the last reset to a read, which is counted from 0."""
        group, frame = divmod(read, self.frames)
        return self.first_s + group * self.group_s + frame * self.frame_s

    def frame_of(self, read: int) -> int:
        """Return which frame after the reset a read is. The first frame is 1."""
        return round(self.time_s(read) / self.frame_s)

    def in_whole_frames(self, frame_s: float) -> "Pattern":
        """Round the times up, for a controller that makes a frame every `frame_s`."""
        first = max(math.ceil(self.first_s / frame_s - _SAME_FRAME), 1)
        group = max(math.ceil(self.group_s / frame_s - _SAME_FRAME), self.frames)
        return replace(self, first_s=first * frame_s, group_s=group * frame_s, frame_s=frame_s)
