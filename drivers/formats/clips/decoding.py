"""Decoding a video file so that every frame in it is accounted for."""

import heapq
import itertools
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import av
from av.container import InputContainer
from av.video.stream import VideoStream

from pixelyard.drivers.formats.pictures import MAX_PIXELS
from pixelyard.drivers.formats.text_files import NamedFileError, open_regular

Decoded = tuple[float, av.VideoFrame | None]
"""A time on the stream's own clock, in seconds, and the frame if it is sound."""

_NO_TIMESTAMPS = 0x80  # among a format's flags
_MAX_MISSING_AT_END = 1_000_000
_CODECS_WITH_HIDDEN_FRAMES = ("vp8", "mpeg4", "theora")


class _NeedsOneThreadError(Exception):
    """Damage was met while decoding with several threads.

    Threads report it some packets late, so it cannot be told which frame has it.
    """


@contextmanager
def open_stream(path: Path) -> Iterator[tuple[InputContainer, VideoStream]]:
    """Open a file's main video stream. A playlist under a video's name cannot reach the network."""
    open_regular(path).close()
    try:
        container = av.open(
            f"file:{path.absolute()}",
            container_options={"protocol_whitelist": "file"},
            metadata_errors="replace",
        )
    except av.FFmpegError as error:
        raise NamedFileError(f"{path}: holds no video that can be read: {error.strerror}") from None
    with container:
        stream = container.streams.best("video")
        if not isinstance(stream, VideoStream) or not stream.codec_context:
            raise NamedFileError(f"{path}: holds no video that can be read")
        if stream.width * stream.height > MAX_PIXELS:
            raise NamedFileError(f"{path}: its frames are past the limit of {MAX_PIXELS} pixels")
        yield container, stream


def has_timestamps(container: InputContainer) -> bool:
    """Whether the file has times of its own.

    A bare stream has none, and FFmpeg would make some up.
    """
    is_bare = container.format.flags & _NO_TIMESTAMPS
    return not (is_bare or container.format.name.endswith("_pipe"))


def decode(path: Path, threads: int) -> Generator[Decoded, None, None]:
    """Yield each frame in the order of display. The result does not depend on `threads`."""
    done = 0
    if threads > 1:
        try:
            with closing(_decode(path, threads + 1)) as frames:
                for decoded in frames:
                    yield decoded
                    done += 1
            return
        except _NeedsOneThreadError:
            pass
    with closing(_decode(path, 1)) as frames:
        yield from itertools.islice(frames, done, None)


def _decode(path: Path, threads: int) -> Generator[Decoded, None, None]:
    with open_stream(path) as (container, stream):
        yield from _Decoder(container, stream, threads).frames()


class _Decoder:
    """A decoder that matches frames to packets.

    Damage spoils every frame up to the next key frame.
    """

    def __init__(self, container: InputContainer, stream: VideoStream, threads: int) -> None:
        self._container = container
        self._stream = stream
        self._is_threaded = threads > 1
        stream.codec_context.thread_type = "AUTO"
        stream.codec_context.thread_count = threads
        # Otherwise the decoder would paint over damage, and say nothing.
        stream.codec_context.options = {"err_detect": "crccheck+explode"}
        self._has_timestamps = has_timestamps(container)
        self._tick_s = 1.0
        if self._has_timestamps and stream.time_base:
            self._tick_s = float(stream.time_base)
        # AVI times the packets, which are not in the order of display.
        self._has_display_times = self._has_timestamps and container.format.name != "avi"
        self._has_spare_packets = stream.codec_context.name in _CODECS_WITH_HIDDEN_FRAMES
        self._awaited: list[tuple[int, bool]] = []  # a heap of packets' times, and if each is sound
        self._is_broken = False
        self._mended_at: int | None = None
        self._packets = 0
        self._end_s = 0.0

    def frames(self) -> Iterator[Decoded]:
        for packet in self._demux():
            yield from self._take(packet)
        for frame in self._decoded(None) or []:
            yield from self._place(frame)
        while self._awaited:
            yield from self._give_up_first()
        yield from self._missing_at_end()

    def _demux(self) -> Iterator["av.Packet[VideoStream]"]:
        try:
            for packet in self._container.demux(self._stream):
                if packet.size:
                    yield packet
        except (av.FFmpegError, IndexError):  # the second, when damage looks like a new stream
            heapq.heappush(self._awaited, (round(self._end_s / self._tick_s), False))
            self._packets += 1

    def _take(self, packet: "av.Packet[VideoStream]") -> Iterator[Decoded]:
        ticks = self._ticks_of(packet)
        self._packets += 1
        self._end_s = max(self._end_s, (ticks + (packet.duration or 0)) * self._tick_s)
        if self._is_broken and packet.is_keyframe:
            self._is_broken = False
            self._mended_at = ticks
        elif packet.is_keyframe:
            self._mended_at = None
        leans_on_damage = self._mended_at is not None and ticks < self._mended_at
        frames = None
        if not (self._is_broken or leans_on_damage):
            if not packet.is_corrupt:
                frames = self._decoded(packet)
            self._is_broken = frames is None
        if not packet.is_discard:  # an edit has cut it out
            heapq.heappush(self._awaited, (ticks, frames is not None))
        for frame in frames or []:
            yield from self._place(frame)

    def _ticks_of(self, packet: "av.Packet[VideoStream]") -> int:
        if not self._has_timestamps:
            return self._packets
        if self._has_display_times and packet.pts is not None:
            return packet.pts
        if packet.dts is not None:
            return packet.dts
        return round(self._end_s / self._tick_s)

    def _decoded(self, packet: "av.Packet[VideoStream] | None") -> list[av.VideoFrame] | None:
        try:
            return self._stream.codec_context.decode(packet)
        except av.FFmpegError:
            if self._is_threaded:
                raise _NeedsOneThreadError from None
            return None

    def _place(self, frame: av.VideoFrame) -> Iterator[Decoded]:
        self._has_spare_packets |= bool(frame.interlaced_frame)  # each field may be a packet
        if self._has_display_times and frame.pts is not None:
            ticks = frame.pts
            while self._awaited and self._awaited[0][0] < ticks:
                yield from self._give_up_first()
        else:
            while self._awaited and not self._awaited[0][1]:
                yield from self._give_up_first()
            ticks = self._awaited[0][0] if self._awaited else round(self._end_s / self._tick_s)
        is_sound = not frame.is_corrupt
        if self._awaited and self._awaited[0][0] == ticks:
            is_sound &= heapq.heappop(self._awaited)[1]
        yield ticks * self._tick_s, frame if is_sound else None

    def _give_up_first(self) -> Iterator[Decoded]:
        ticks, is_sound = heapq.heappop(self._awaited)
        if is_sound and self._is_threaded:
            raise _NeedsOneThreadError
        if not (is_sound and self._has_spare_packets):
            yield ticks * self._tick_s, None

    def _missing_at_end(self) -> Iterator[Decoded]:
        """Yield the frames that the header promises, in a file that has been cut short."""
        stream = self._stream
        if not (self._has_timestamps and stream.average_rate):
            return
        step_s = float(1 / stream.average_rate)
        count = round((self._promised_end_s() - self._end_s) / step_s)
        if stream.frames:
            count = min(count, stream.frames - self._packets)
        elif count < 2:  # the last frame's length may not have been stored
            return
        for number in range(min(count, _MAX_MISSING_AT_END)):
            yield self._end_s + number * step_s, None

    def _promised_end_s(self) -> float:
        stream = self._stream
        if self._container.format.name == "avi":  # FFmpeg shortens its duration to fit the file
            return stream.frames * self._tick_s
        if stream.frames and stream.duration:
            return ((stream.start_time or 0) + stream.duration) * self._tick_s
        try:
            hours, minutes, seconds = stream.metadata["DURATION"].split(":")  # Matroska's
            return int(hours) * 3600 + int(minutes) * 60 + int(float(seconds) * 1000) / 1000
        except (KeyError, ValueError, OverflowError):
            return 0.0
