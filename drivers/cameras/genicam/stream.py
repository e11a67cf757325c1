"""Receiving frames: Aravis's stream, its buffers and its socket."""

import ctypes
import socket
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.cameras.genicam import aravis
from pixelyard.protocol.errors import DeviceError

_BUFFER_BYTES = 64 << 20
_FEWEST_BUFFERS = 4
_MOST_BUFFERS = 64
_LEAST_SOCKET_BYTES = 1 << 20
_MOST_SOCKET_BYTES = 1 << 29
_COMPLETE = 0
_NO_ID = 2**64 - 1
_RMEM_MAX = Path("/proc/sys/net/core/rmem_max")


class Leader(NamedTuple):
    """What a frame's first packet gives: its id, and when it was taken and when it came."""

    frame_id: int
    device_s: float
    arrived_epoch_s: float


class Received(NamedTuple):
    """A frame as it came from the stream. `data` is None unless every packet came."""

    leader: Leader | None
    data: NDArray[np.uint8] | None = None
    padding_bytes: int = 0


class Stream:
    """Owns the buffers. A frame's data are valid until `release`."""

    def __init__(self, device: aravis.Device) -> None:
        self._lib = aravis.library()
        self._held: int | None = None
        payload_bytes = device.camera_call("get_payload")
        self._stream = device.camera_call("create_stream", None, None)
        if not self._stream or not payload_bytes:
            raise DeviceError("the camera offers no stream")
        if device.is_gige:
            size = ctypes.c_int(socket_bytes(payload_bytes))
            self._lib.g_object_set(self._stream, b"socket-buffer-size", size, None)
        for _ in range(min(max(_BUFFER_BYTES // payload_bytes, _FEWEST_BUFFERS), _MOST_BUFFERS)):
            self._push(self._lib.arv_buffer_new_allocate(payload_bytes))

    def receive(self, timeout_s: float) -> Received | None:
        """Release the last frame and return the next, or None if none came in time."""
        lib = self._lib
        self.release()
        buffer = self._held = lib.arv_stream_timeout_pop_buffer(self._stream, int(timeout_s * 1e6))
        if not buffer:
            return None
        frame_id = lib.arv_buffer_get_frame_id(buffer)
        if frame_id == _NO_ID:
            return Received(None)
        device_s = lib.arv_buffer_get_timestamp(buffer) / 1e9
        leader = Leader(frame_id, device_s, lib.arv_buffer_get_system_timestamp(buffer) / 1e9)
        if lib.arv_buffer_get_status(buffer) != _COMPLETE:
            return Received(leader)
        size = ctypes.c_size_t()
        address = lib.arv_buffer_get_data(buffer, ctypes.byref(size))
        data = np.frombuffer(
            memoryview((ctypes.c_char * size.value).from_address(address)), np.uint8
        )
        return Received(leader, data, self._padding_bytes(buffer))

    def release(self) -> None:
        if self._held:
            self._push(self._held)
            self._held = None

    def close(self) -> None:
        self.release()
        self._lib.g_object_unref(self._stream)

    def _push(self, buffer: int) -> None:
        # Aravis takes the id and times from the first packet. If that is lost, the buffer keeps
        # those of the last frame that it held.
        self._lib.arv_buffer_set_frame_id(buffer, _NO_ID)
        self._lib.arv_stream_push_buffer(self._stream, buffer)

    def _padding_bytes(self, buffer: int) -> int:
        after_row, after_frame = ctypes.c_int(), ctypes.c_int()
        if hasattr(self._lib, "arv_buffer_get_image_padding"):  # the first 0.8 releases lack it
            self._lib.arv_buffer_get_image_padding(
                ctypes.c_void_p(buffer), ctypes.byref(after_row), ctypes.byref(after_frame)
            )
        return after_row.value


def socket_bytes(payload_bytes: int) -> int:
    """Return a socket buffer's size: room for two frames, as each comes in one burst."""
    return min(max(2 * payload_bytes, _LEAST_SOCKET_BYTES), _MOST_SOCKET_BYTES)


def socket_warnings(payload_bytes: int, limit_bytes: int | None) -> list[str]:
    """Return a warning if a frame is larger than a socket may hold."""
    if limit_bytes is None or limit_bytes >= payload_bytes:
        return []
    return [
        f"a frame is {payload_bytes} bytes and a socket may hold only {limit_bytes}, so packets "
        f"may be lost: run sysctl -w net.core.rmem_max={socket_bytes(payload_bytes)}"
    ]


def socket_limit_bytes() -> int | None:
    """Return the most that the kernel lets a socket hold.

    None if it is not known, or if Aravis may use a packet socket, which has its own ring.
    """
    try:
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0).close()
    except OSError:
        if _RMEM_MAX.exists():
            return int(_RMEM_MAX.read_text())
    return None
