"""An RTSP camera on loopback (RFC 2326, 6184 and 7798), whose pictures show their own numbers."""

import base64
import functools
import re
import socket
import struct
import threading
import time
from contextlib import suppress
from fractions import Fraction

import av
import numpy as np

BARS = 12
PAYLOAD_BYTES = 60  # so that key frames are sent in fragments


@functools.cache
def encoded(codec, count=600, key_every=10, b_frames=0, width=192, declared_fps=25, extra=""):
    """Each picture's number and Annex B bytes, in the order of coding."""
    encoder = av.CodecContext.create({"h264": "libx264", "hevc": "libx265"}[codec], "w")
    encoder.width, encoder.height, encoder.pix_fmt = width, 64, "yuv420p"
    encoder.time_base, encoder.framerate = Fraction(1, declared_fps), Fraction(declared_fps)
    encoder.thread_count = 1
    keys = f"keyint={key_every}:min-keyint={key_every}:scenecut=0:bframes={b_frames}:b-adapt=0"
    keys += f":repeat-headers=1:open-gop=0{extra}"
    if codec == "h264":
        encoder.options = {"preset": "veryfast", "x264-params": keys}
    else:
        encoder.options = {"preset": "ultrafast", "x265-params": keys + ":log-level=none:info=0"}
    packets = []
    for number in range(count):
        bars = [220 if number >> bit & 1 else 30 for bit in range(BARS)]
        grey = np.tile(np.repeat(np.uint8(bars), width // BARS), (64, 1))
        rgb = np.dstack([grey] * 3)
        rgb[:16] = (255, 0, 0)
        frame = av.VideoFrame.from_ndarray(rgb, "rgb24").reformat(format="yuv420p")
        frame.pts = number
        packets += encoder.encode(frame)
    return [(packet.pts, bytes(packet)) for packet in packets + encoder.encode(None)]


def number_in(rgb):
    width = rgb.shape[1]
    bars = rgb[48, width // BARS // 2 :: width // BARS, 1]
    return sum(1 << bit for bit, level in enumerate(bars) if level > 128)


def units_of(data):
    return [unit.rstrip(b"\0") for unit in data.split(b"\0\0\1")[1:]]


def payloads_of(unit, codec):
    """The unit whole, or as fragmentation units."""
    if len(unit) <= PAYLOAD_BYTES:
        return [unit]
    if codec == "h264":
        head, kind, body = bytes([unit[0] & 0xE0 | 28]), unit[0] & 31, unit[1:]
    else:
        head, kind, body = bytes([49 << 1, unit[1]]), unit[0] >> 1, unit[2:]
    starts = range(0, len(body), PAYLOAD_BYTES - 10)
    return [
        head
        + bytes([kind | 0x80 * (at == 0) | 0x40 * (at == starts[-1])])
        + body[at : at + starts.step]
        for at in starts
    ]


class NetworkCamera:
    """Takes picture n at `taken_s(n)`, and sends it over TCP `late_s(n)` after, or never if None.

    A client gets the pictures from `first` on, `backlog` of which are already in the past.
    `ticks(n)` is added to a picture's RTP timestamp.
    """

    def __init__(
        self, pictures, codec="h264", fps=25, *, port=0, path="/beach", login="", **habits
    ):
        self.pictures, self.codec, self.fps = pictures, codec, fps
        self.path, self.login = path, login
        self.late_s = habits.pop("late_s", lambda n: 0)
        self.ticks = habits.pop("ticks", lambda n: 1000)
        self.first, self.backlog = habits.pop("first", 0), habits.pop("backlog", 0)
        assert not habits
        self._listener = socket.create_server(("127.0.0.1", port))
        self._sockets = [self._listener]
        self.port = self._listener.getsockname()[1]
        self.url = f"rtsp://127.0.0.1:{self.port}{path}"
        self._in_thread(self._accept)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def kill(self):
        for each in self._sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def wait(self, timeout=None):
        """With `kill`, this lets it stand among a test's processes."""

    def taken_s(self, number):
        return self._began_s + number / self.fps

    def _in_thread(self, work, *arguments):
        def run():
            with suppress(OSError, struct.error):
                work(*arguments)

        threading.Thread(target=run, daemon=True).start()

    def _accept(self):
        while True:
            link = self._listener.accept()[0]
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._sockets.append(link)
            self._in_thread(self._talk, link)

    def _talk(self, link):
        with link.makefile("rb") as heard:
            while request := heard.read(1):
                if request == b"$":
                    heard.read(struct.unpack(">BH", heard.read(3))[1])
                    continue
                while (line := heard.readline()).strip():
                    request += line
                link.sendall(self._answer(request.decode()).encode())
                if request.startswith(b"PLAY"):
                    self._in_thread(self._play, link)

    def _answer(self, request):
        verb, url = request.split()[:2]
        status, headers, body = "200 OK", "Session: 1\r\n", ""
        if self.login and base64.b64encode(self.login.encode()).decode() not in request:
            status, headers = "401 Unauthorized", 'WWW-Authenticate: Basic realm="camera"\r\n'
        elif verb == "DESCRIBE" and not url.endswith(self.path):
            status = "404 Not Found"
        elif verb == "DESCRIBE":
            headers, body = "Content-Type: application/sdp\r\n", self._sdp()
        elif verb == "SETUP":
            headers += "Transport: RTP/AVP/TCP;unicast;interleaved=0-1\r\n"
        count = re.search(r"CSeq: *(\d+)", request)[1]
        headers += f"CSeq: {count}\r\nContent-Length: {len(body)}\r\n"
        return f"RTSP/1.0 {status}\r\n{headers}\r\n{body}"

    def _sdp(self):
        sets = [base64.b64encode(unit).decode() for unit in units_of(self.pictures[0][1])]
        name, keys = "H265", "sprop-vps={};sprop-sps={};sprop-pps={}"
        if self.codec == "h264":
            name, keys = "H264", "packetization-mode=1;sprop-parameter-sets={},{}"
        return (
            "v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=beach\r\nt=0 0\r\nm=video 0 RTP/AVP 96\r\n"
            f"a=rtpmap:96 {name}/90000\r\na=fmtp:96 {keys.format(*sets)}\r\na=control:v\r\n"
        )

    def _play(self, link):
        self._began_s = time.time() - (self.first + self.backlog) / self.fps
        sequence = 0
        for number, data in self.pictures[self.first :]:
            payloads = [each for unit in units_of(data) for each in payloads_of(unit, self.codec)]
            ticks = (round(number * 90000 / self.fps) + self.ticks(number)) % 2**32
            packets = b""
            for at, payload in enumerate(payloads, 1):
                sequence = (sequence + 1) % 2**16
                marker = 0x80 * (at == len(payloads))
                packet = struct.pack(">BBHII", 0x80, marker | 96, sequence, ticks, 7) + payload
                packets += struct.pack(">cBH", b"$", 0, len(packet)) + packet
            if (late_s := self.late_s(number)) is not None:
                time.sleep(max(self.taken_s(number) + late_s - time.time(), 0))
                link.sendall(packets)
