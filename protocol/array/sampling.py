"""Turning settings into a sampling pattern, and a controller's answer back into settings."""

from collections.abc import Callable
from typing import Any, NamedTuple

from msgspec.structs import replace

from pixelyard.protocol.array.pattern import Pattern
from pixelyard.protocol.array.settings import Settings

_SAME_MS = 1e-3


def with_groups_ended(changes: dict[str, Any]) -> dict[str, Any]:
    """Return changes of settings, in which `-ndr` or `-integrate` ends a pattern of groups."""
    if changes.keys() & {"ndr", "integrate"}:
        return {"groups": 0} | changes
    return changes


def in_reads(settings: Settings, read_us: float) -> Settings:
    """Return settings whose `ndr` and `integrate` say what any pattern of groups does."""
    group_ms = (settings.frames + settings.drops) * read_us / 1e3
    if settings.mode == "ramp" and settings.groups:
        return replace(settings, ndr=settings.groups, integrate=(settings.groups - 1) * group_ms)
    if settings.mode == "ramp":
        return settings
    if settings.mode == "arc_d" and settings.groups:
        return replace(settings, ndr=settings.frames, integrate=group_ms, frames=1)
    return replace(settings, frames=1)


class RealSampling(NamedTuple):
    """What a controller that keeps its own time will do with some settings."""

    settings: Settings  # with the real times. Discarded reads are frames that go by.
    pattern: Pattern
    notes: list[str]  # how that differs from what was asked

    @property
    def read_us(self) -> int:
        return max(round(self.pattern.frame_s * 1e6), 1)


def real_sampling(
    settings: Settings, read_us: int, answer: Callable[[Pattern], Pattern]
) -> RealSampling:
    """Ask a controller for its quickest read, and then for what the settings mean at that rate."""
    quickest = answer(Pattern(1, 1, 1, 0.0, 0.0, read_us / 1e6))
    asked = in_reads(settings, quickest.frame_s * 1e6)
    pattern = answer(_pattern_of(asked, quickest))
    first_ms, group_ms = pattern.first_s * 1e3, pattern.group_s * 1e3
    real = replace(asked, discard=0, resets=pattern.resets, integrate=first_ms)
    if asked.mode in ("arc_d", "ramp"):
        real = replace(real, rtime=first_ms, integrate=group_ms * (pattern.groups - 1))
    notes = []
    if real.integrate - asked.integrate > _SAME_MS:
        notes.append(f"-integrate is rounded up to {real.integrate:.10g} ms")
    if asked.rtime and real.rtime - asked.rtime > _SAME_MS:
        notes.append(f"the first read is {real.rtime:.10g} ms after the reset")
    if real.resets != asked.resets:
        notes.append(f"the controller makes {real.resets} resets, and not {asked.resets}")
    return RealSampling(real, pattern, notes)


def estimated_sampling(settings: Settings, read_us: int) -> RealSampling:
    """Return what a controller would do that makes a frame every `read_us`, without asking one."""
    return real_sampling(settings, read_us, lambda each: each.in_whole_frames(read_us / 1e6))


def _pattern_of(settings: Settings, quickest: Pattern) -> Pattern:
    frame_s, integrate_s = quickest.frame_s, settings.integrate / 1e3
    discarded_s = settings.discard * frame_s
    if settings.mode in ("arc_s", "stream"):
        first_s = max(integrate_s, quickest.first_s + discarded_s)
        return Pattern(settings.resets, 1, settings.ndr, first_s, 0.0, frame_s)
    first_s = max(settings.rtime / 1e3, quickest.first_s) + discarded_s
    groups, frames = 2, settings.ndr
    if settings.mode == "ramp":
        groups, frames = settings.ndr, settings.frames
    group_s = max(integrate_s / max(groups - 1, 1), frames * frame_s)
    return Pattern(settings.resets, groups, frames, first_s, group_s, frame_s)
