"""Receiving a network camera's coded pictures through PyAV, and noting when each arrives."""

import queue
import threading
import time
from collections.abc import Iterator

import av
from av.container import InputContainer

from pixelyard.drivers.cameras.rtsp.stream_decoder import CodedPicture, StreamFormat
from pixelyard.protocol.camera.urls import public_address
from pixelyard.protocol.errors import ConfigError, DeviceError, PixelyardError

CONNECT_S = 3.0
_SILENCE_S = 20.0
_MAX_PICTURE_BYTES = 64 << 20
_MAX_QUEUED_BYTES = 128 << 20
_MAX_QUEUED_PICTURES = 1000
_UNTIMED_FORMATS = ("mpjpeg", "mjpeg", "jpeg_pipe")  # FFmpeg makes up their timestamps
_RTSP_OPTIONS = {
    "rtsp_flags": "prefer_tcp",
    "allowed_media_types": "video",
    # The parser holds each picture until the next begins, and probing holds the first seconds.
    "fflags": "+noparse+nofillin",
    "probesize": "32",
    "analyzeduration": "1",
    "correct_ts_overflow": "0",
}


def failure_of(error: av.FFmpegError, address: str) -> PixelyardError:
    """Return an error in our own words, since PyAV's have the whole URL."""
    match error:
        case av.error.HTTPUnauthorizedError() | av.error.HTTPForbiddenError():
            return DeviceError(  # it is the camera that may be put right, and the others must run
                f"{address} refuses the user name or password. Give them in source as "
                "rtsp://USER:PASSWORD@HOST/PATH, with punctuation percent-encoded"
            )
        case av.error.HTTPNotFoundError():
            return DeviceError(
                f"{address} has no stream at the path in source; the camera's manual gives its path"
            )
        case av.error.ProtocolNotFoundError():
            return ConfigError("source has an unknown scheme; it should begin rtsp://")
        case ConnectionRefusedError():
            return DeviceError(f"{address} refuses the connection: no server is on that port")
        case av.error.ExitError() | TimeoutError():
            return DeviceError(f"{address} does not answer")
        case av.error.InvalidDataError():
            return DeviceError(f"{address} answers, but not with a video stream")
        case av.error.EOFError():
            return DeviceError(f"{address} has closed the connection")
    return DeviceError(f"{address} cannot be reached: {error.strerror}")


class StreamReceiver:
    """Owns one connection, and a thread that only reads it, so that decoding delays no arrival.

    `stream` is set before the first picture is queued, and `failure` after the last.
    """

    def __init__(self, url: str) -> None:
        self.address = public_address(url)
        self.stream: StreamFormat | None = None
        self.failure: PixelyardError | None = None
        self._url = url
        self._pictures: queue.SimpleQueue[tuple[CodedPicture, bool]] = queue.SimpleQueue()
        self._bytes_put = 0
        self._bytes_taken = 0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="rtsp receiver", daemon=True)

    def start(self) -> None:
        av.logging.set_level(None)  # FFmpeg would print the URL
        self._thread.start()

    def take(self, timeout_s: float) -> tuple[CodedPicture, bool] | None:
        """Return the next picture, and whether any just before it were dropped for room."""
        try:
            picture, follows_loss = self._pictures.get(timeout=timeout_s)
        except queue.Empty:
            return None
        self._bytes_taken += len(picture.data)
        return picture, follows_loss

    def stop(self, wait_s: float) -> None:
        """Stop receiving. A connection that is silent closes later, by itself."""
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(wait_s)

    def _run(self) -> None:
        failure: PixelyardError = DeviceError(f"{self.address} has ended the stream")
        scheme, _, rest = self._url.partition(":")
        options = {}
        if scheme.lower() in ("rtsp", "rtsps"):
            options = _RTSP_OPTIONS
        began_s = time.monotonic()
        try:
            url = f"{scheme.lower()}:{rest}"
            with av.open(url, container_options=options, timeout=(CONNECT_S, _SILENCE_S)) as source:
                self._queue_all(self._pictures_of(source))
        except av.FFmpegError as error:
            failure = failure_of(error, self.address)
            if self.stream is None and time.monotonic() - began_s >= CONNECT_S:
                # FFmpeg calls a reply that never came invalid data.
                failure = DeviceError(f"{self.address} does not answer")
        except PixelyardError as error:
            failure = error
        except Exception as error:  # its text may have the URL, so it must not reach a traceback
            failure = DeviceError(f"{self.address} cannot be read: {type(error).__name__}")
        self.failure = failure

    def _queue_all(self, pictures: Iterator[CodedPicture]) -> None:
        follows_loss = False
        for picture in pictures:
            is_full = self._bytes_put - self._bytes_taken > _MAX_QUEUED_BYTES
            if is_full or self._pictures.qsize() >= _MAX_QUEUED_PICTURES:
                follows_loss = True
            else:
                self._bytes_put += len(picture.data)
                self._pictures.put((picture, follows_loss))
                follows_loss = False

    def _pictures_of(self, source: InputContainer) -> Iterator[CodedPicture]:
        """Yield the stream's pictures. Packets that share a timestamp make one.

        If the camera's clock starts at 0, FFmpeg gives its first two pictures one timestamp, the
        second's. So the first picture counts as arriving with its last packet.
        """
        self.stream = stream = self._format_of(source)
        is_timed = source.format.name not in _UNTIMED_FORMATS
        data = bytearray()
        stream_s = arrived_s = 0.0
        is_first = True
        for packet in source.demux(source.streams.video[0]):
            now_s = time.monotonic()
            if self._stopping.is_set():
                return
            packet_s = stream_s
            if not is_timed:
                packet_s = now_s
            elif packet.pts is not None:
                packet_s = packet.pts * stream.tick_s
            if data and packet_s != stream_s:
                yield CodedPicture(bytes(data), stream_s, arrived_s)
                data.clear()
                is_first = False
            if is_first or not data:
                stream_s, arrived_s = packet_s, now_s
            data += bytes(packet)
            if len(data) > _MAX_PICTURE_BYTES:
                raise DeviceError(
                    f"{self.address} sent over {_MAX_PICTURE_BYTES >> 20} MiB with one timestamp"
                )

    def _format_of(self, source: InputContainer) -> StreamFormat:
        if not source.streams.video or source.streams.video[0].codec_context is None:
            raise ConfigError(
                f"{self.address} offers no video that can be decoded; "
                "set the camera to H.264, H.265 or MJPEG"
            )
        video = source.streams.video[0]
        codec = video.codec_context
        return StreamFormat(
            codec.name,
            codec.extradata or b"",
            float(video.time_base or 0),
            float(codec.framerate or video.average_rate or 0),
            source.format.name == "rtsp",
        )
