"""Decoding a stream's pictures, and telling the whole ones from the damaged."""

from typing import NamedTuple, cast

import av

from pixelyard.drivers.cameras.cadence import IntervalMeter, frames_in
from pixelyard.drivers.cameras.rtsp.h264 import ReferenceChain
from pixelyard.drivers.cameras.rtsp.stream_clock import StreamClock, StreamTime

_RTP_TICKS = 1 << 32
_REORDER_S = 1.0
_REORDER_FRAMES = 17
_SPARE_PICTURES = 3
_COUNTER_TURN = 15  # the fewest lost pictures that H.264's counter can hide
_USUAL_REFERENCES = 4
_MOST_B_FRAMES = 8


class StreamFormat(NamedTuple):
    """What a server says of its video. `declared_fps` is 0 if it does not say."""

    codec: str
    parameters: bytes
    tick_s: float
    declared_fps: float
    is_rtp: bool


class CodedPicture(NamedTuple):
    """A picture before decoding. `arrived_s` is the monotonic time of its first packet."""

    data: bytes
    stream_s: float
    arrived_s: float


class Picture(NamedTuple):
    """A picture after decoding.

    `frame` is None if it could not be decoded, or was predicted from one that was lost.
    """

    time: StreamTime
    arrived_s: float
    frame: av.VideoFrame | None


class StreamDecoder:
    """Takes coded pictures as they arrived, and gives each back once, in the order taken.

    After a loss, none is called whole until the next key frame. It measures their interval too.
    """

    def __init__(self, stream: StreamFormat) -> None:
        self.stream = stream
        self.meter = IntervalMeter()
        self.clock = StreamClock(_RTP_TICKS * stream.tick_s if stream.is_rtp else None)
        self.size = (0, 0)
        self._codec = cast(av.VideoCodecContext, av.CodecContext.create(stream.codec, "r"))
        self._codec.extradata = stream.parameters or None
        self._codec.options = {"err_detect": "explode"}
        self._codec.thread_type = "SLICE"  # a thread for each frame would delay frames and errors
        self._chain: ReferenceChain | None = None
        if stream.codec == "h264" and stream.is_rtp:
            self._chain = ReferenceChain()
            self._chain.is_broken_by(stream.parameters)
        self._count = 0
        self._waiting: dict[int, Picture] = {}
        self._damaged_from: int | None = 0
        self._last_damage = 0
        self._latest_coded: StreamTime | None = None
        self._last_given: StreamTime | None = None
        self._has_decoded = False
        self._last_key: int | None = None
        self._key_every: int | None = None

    def decode(self, coded: CodedPicture) -> list[Picture]:
        """Decode a picture, and return those whose fate it decides.

        They need not include its own.
        """
        time = self.clock.place(coded.stream_s, coded.arrived_s, self._reorder_s())
        self._count += 1
        self._waiting[self._count] = Picture(time, coded.arrived_s, None)
        is_broken = self._chain is not None and self._chain.is_broken_by(coded.data)
        if is_broken or self._missed_before(time) >= self._fewest_hidden_losses():
            self._note_damage(self._count)
        if self._latest_coded is None or time.since_s(self._latest_coded) > 0:
            self._latest_coded = time
        pictures = []
        for frame in self._frames_from(coded.data):
            pictures += self._up_to(frame)
        while len(self._waiting) > self._codec.reorder_depth + _SPARE_PICTURES:
            earliest = min(self._waiting, key=lambda each: self._waiting[each].time.host_s)
            pictures.append(self._waiting.pop(earliest))
        for picture in pictures:
            self._measure(picture.time)
        return pictures

    def note_loss(self) -> None:
        """Note that pictures have been thrown away before the next one."""
        self._note_damage(self._count + 1)

    def _frames_from(self, data: bytes) -> list[av.VideoFrame]:
        packet = av.Packet(data)
        packet.pts = self._count
        frames = []
        try:
            frames = self._codec.decode(packet)
        except av.FFmpegError:
            self._note_damage(self._count)
        if not self._has_decoded:  # the size is often known before the first key frame
            self.size = (self._codec.width, self._codec.height)
        return frames

    def _up_to(self, frame: av.VideoFrame) -> list[Picture]:
        """Return this frame's picture, after any that should have come out before it."""
        count = frame.pts
        if count is None or count not in self._waiting:
            return []
        self._has_decoded = True
        picture = self._waiting.pop(count)
        passed_over = [
            earlier
            for earlier, other in self._waiting.items()
            if earlier < count and other.time.since_s(picture.time) < 0
        ]
        pictures = [self._waiting.pop(earlier) for earlier in passed_over]
        pictures.sort(key=lambda each: each.time.host_s)
        if frame.key_frame:
            if self._last_key is not None:
                self._key_every = count - self._last_key
            self._last_key = count
        if frame.is_corrupt:
            self._note_damage(count)
        elif frame.key_frame and self._damaged_from is not None:
            self._mend_at(count)
        if self._damaged_from is None or count < self._damaged_from:
            picture = picture._replace(frame=frame)
        return [*pictures, picture]

    def _note_damage(self, count: int) -> None:
        self._last_damage = max(count, self._last_damage)
        if self._damaged_from is None or count < self._damaged_from:
            self._damaged_from = count

    def _mend_at(self, key_count: int) -> None:
        """Clear the damage before a key frame, but not a loss since it went into the decoder."""
        if self._last_damage <= key_count:
            self._damaged_from = None
        else:
            self._damaged_from = max(self._damaged_from or 0, key_count + 1)

    def _reorder_s(self) -> float:
        if self._has_decoded and not self._codec.reorder_depth:
            return 0.0
        return max(_REORDER_S, _REORDER_FRAMES * self.meter.interval_s)

    def _fewest_hidden_losses(self) -> int:
        """Return the shortest loss after which a picture's references can be mistaken.

        They can then seem to be there, and be others.
        """
        fewest = _COUNTER_TURN
        if self._key_every:  # the numbering starts again at each key frame
            fewest = min(fewest, self._key_every - _USUAL_REFERENCES)
        if self._codec.reorder_depth:
            return max(fewest, _MOST_B_FRAMES + 1)
        return max(fewest, 2)

    def _missed_before(self, time: StreamTime) -> int:
        if self._latest_coded is None or not self.meter.interval_s:
            return 0
        return frames_in(time.since_s(self._latest_coded), self.meter.interval_s) - 1

    def _measure(self, time: StreamTime) -> None:
        if self._last_given and self._last_given.timeline is time.timeline:
            self.meter.add(time.since_s(self._last_given))
        self._last_given = time
