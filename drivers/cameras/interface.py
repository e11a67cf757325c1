"""What every camera driver provides."""

import time
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire.messages import Stamp

Setting = float | Literal["auto", "off"]
FrameWriter = Callable[[NDArray[Any]], object]
NO_SEQUENCE = -1


class Capture(NamedTuple):
    """One frame from a camera."""

    stamp: Stamp  # its sequence number counts every frame that the camera took, or is NO_SEQUENCE
    pixels: NDArray[Any] | None  # None for a frame that arrived incomplete


class PendingFrame(NamedTuple):
    """A frame whose pixels cost nothing until `write_to` puts them in an array of their shape.

    That is None for a frame that arrived incomplete, and works until `release_frame`.
    """

    stamp: Stamp
    write_to: FrameWriter | None

    def captured_in(self, place: NDArray[Any]) -> Capture:
        """Write the pixels into `place`, and return the frame as a Capture."""
        if self.write_to is None:
            return Capture(self.stamp, None)
        self.write_to(place)
        return Capture(self.stamp, place)


class Camera(Protocol):
    """What a camera driver must do.

    One thread makes every call. An absent or failing device raises DeviceError.

    It may also have the methods of `WritingInPlace`, `Redescribing` and `NativeFeatures`.
    """

    def open(self) -> Description: ...

    def start(self) -> None: ...

    def get_frame(self, timeout_s: float) -> Capture | None:
        """Return the next frame, or None if none came.

        Its pixels are valid until `release_frame`.
        """

    def release_frame(self) -> None: ...

    def get_feature(self, name: str) -> float: ...

    def set_feature(self, name: str, value: Setting) -> None: ...

    def resync(self) -> None:
        """Tie the device's clock to the system's again."""

    def stop(self) -> None:
        """Stop and close. It must be safe after a failed `open` too."""


@runtime_checkable
class WritingInPlace(Protocol):
    """A camera that makes or reads its pixels itself, and so can put them straight in the pool."""

    def get_pending_frame(self, timeout_s: float) -> PendingFrame | None:
        """Return the next frame as `get_frame` does, with its pixels yet to be written."""


@runtime_checkable
class Redescribing(Protocol):
    """A camera whose rate, features' ranges, settings or warnings can change while it is open."""

    def describe(self) -> Description:
        """Describe the camera as it is now.

        It is asked after each setting and every second, so it must be quick.
        """


COMMAND_DONE = "done"  # what a native feature answers if it is an action, and not a setting


@runtime_checkable
class NativeFeatures(Protocol):
    """A camera whose own features can be reached by name. A bad name or value is a CommandError."""

    def native_feature(self, name: str, value: str | None) -> str:
        """Set it, unless `value` is None, and return what the camera then says it is."""


@runtime_checkable
class Restoring(Protocol):
    """A camera that can be left as it was found, after a test."""

    def restore_at_stop(self) -> None:
        """Arrange for `stop` to undo every change. It is called before `open`."""


def copier(pixels: NDArray[Any] | None) -> FrameWriter | None:
    """Return a function that copies these pixels into a place, or None if there are none."""
    if pixels is None:
        return None
    return lambda place: np.copyto(place.reshape(pixels.shape), pixels, "safe")


def frame_source(camera: Camera) -> Callable[[float], PendingFrame | None]:
    """Return a function that waits, for up to some seconds, for the camera's next frame."""
    if isinstance(camera, WritingInPlace):
        return camera.get_pending_frame

    def get_pending_frame(timeout_s: float) -> PendingFrame | None:
        capture = camera.get_frame(timeout_s)
        if capture is None:
            return None
        return PendingFrame(capture.stamp, copier(capture.pixels))

    return get_pending_frame


def no_feature(name: str) -> CommandError:
    return CommandError(f"this camera has no feature {name}")


def sleep_until(due_s: float, timeout_s: float) -> bool:
    """Wait for a monotonic time. False if it is further off than the timeout."""
    wait_s = due_s - time.monotonic()
    if wait_s > 0:
        time.sleep(min(wait_s, timeout_s))
    return wait_s <= timeout_s
