"""Fitting any window to a camera's increments: the camera sends a little more, and we trim it."""

from typing import NamedTuple


class Span(NamedTuple):
    """A run of columns or rows."""

    start: int
    size: int

    @property
    def end(self) -> int:
        return self.start + self.size

    def mirrored(self, full: int) -> "Span":
        return Span(full - self.end, self.size)

    def within(self, other: "Span") -> "Span":
        start = max(self.start, other.start)
        return Span(start, max(min(self.end, other.end) - start, 0))


class AxisLimits(NamedTuple):
    """The spans that a camera can send: sizes from `least` to `most`, in steps of `size_step`."""

    least: int
    most: int
    size_step: int
    offset_step: int

    @property
    def full(self) -> int:
        """The largest size that it can send."""
        return self.most - (self.most - self.least) % self.size_step

    def covering(self, wanted: Span) -> Span:
        """Return a span that the camera can send, close round `wanted`.

        `wanted` must lie within `full`.
        """
        nearest = wanted.start - wanted.start % self.offset_step
        for start in range(nearest, 0, -self.offset_step):
            span = Span(start, self._size_for(wanted.end - start))
            if span.end <= self.most:
                return span
        return Span(0, self._size_for(wanted.end))

    def _size_for(self, needed: int) -> int:
        size = max(needed, self.least)
        return size + (self.least - size) % self.size_step


class Trim(NamedTuple):
    """The part that is `kept` of the `sent` columns or rows, perhaps in reverse."""

    sent: int
    kept: Span
    is_reversed: bool = False

    @property
    def first(self) -> int:
        """Which of those sent is delivered first."""
        if self.is_reversed:
            return self.kept.end - 1
        return self.kept.start
