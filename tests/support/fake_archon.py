"""An Archon with an HxRG behind it, on loopback.

It follows the protocol as sdss/archon, azcam and Caltech's camera-interface speak it, and has the
habits that they allow for. Its frame clock runs from its start, whatever is asked of it.
"""

import math
import re
import socket
import threading
import time
from contextlib import suppress

import numpy as np

from support import free_port

BIAS_ADU = 10_000
NOT_CONFIGURED, OFF, INTERMEDIATE, ON = 1, 2, 3, 4
LOOKS = ("SYSTEM", "STATUS", "FRAME", "RCONFIG", "FETCHLOG", "TIMER")


def acf_text(taps=4, pixels=16, lines=64, more=""):
    """A file as STA's GUI saves it: sorted keys, backslashes, quotes, and a blank last tap."""
    keys = {"BIGBUF": 0, "FRAMEMODE": 0, "SAMPLEMODE": 0, "PIXELCOUNT": pixels, "LINECOUNT": lines}
    keys |= {f"TAPLINE{n}": f'"AD{n + 1}{"LR"[n % 2]}, 1, 1000"' for n in range(taps)}
    keys |= {f"TAPLINE{taps}": "", "TAPLINES": taps + 1}
    parameters = ['"Expose=0"', '"Abort=0"', "# Clocking", '"Rows=64"', '"Drops=0"', '"Resets=1"']
    keys |= {f"PARAMETER{n}": text for n, text in enumerate(parameters)}
    keys |= {
        "PARAMETERS": len(parameters),
        "LINE0": "Idle:",
        "LINE1": '"Rest; IF Expose GOTO Ramp"',
    }
    keys |= {"MOD10\\LVLC_LABEL1": "V Reset", "MOD10\\LVLC_V1": 0.3, "MOD10\\LVLC_ORDER1": 1}
    body = "".join(f"{key}={value}\n" for key, value in sorted(keys.items()))
    return f"[CONFIG]\n{body}{more}\n[SYSTEM]\nBACKPLANE_ID=0000000000000000\nMOD10_TYPE=9\n"


class Buffer:
    def __init__(self, base):
        self.base, self.frame, self.complete = base, 0, 0
        self.began_s = self.since_reset_s = 0.0


class FakeArchon:
    """Setting Expose to N makes it reset at its next frame, and then deliver N frames.

    Habits, all off by default: `no_stamps`, `latches` (Expose is read once, so only Abort ends it),
    `reset_frame` (the first frame is read during the reset), `ignores_lock`, `numbers_at_end`.
    """

    def __init__(self, frame_s=0.05, adu_per_s=1000.0, noise_adu=0.0, border=0, **habits):
        self.frame_s, self.adu_per_s, self.noise_adu = frame_s, adu_per_s, noise_adu
        self.border, self.habits = border, habits
        self.heard, self.refused, self.status = [], set(), {}
        self.fetch_delay_s = 0.0
        self.drops_link_at = None  # a command's first letters; it drops once
        self.is_hung = False
        self._random = np.random.default_rng(1)
        self._lock, self._connection = threading.Lock(), None
        self._boot()
        self._listener = socket.create_server(("127.0.0.1", free_port()))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._serve, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.drop_link()

    def table(self, acf="h.acf", keys=", power_on = true", read_ms=None):
        return (
            f'[[array]]\nnumber = 1\ndriver = "archon"\nsource = "{self.address}"\n'
            f"read_ms = {read_ms or self.frame_s * 1e3}\n"
            f'archon = {{acf = "{acf}", expose = "Expose"{keys}}}\n'
        )

    def changes(self):
        """The commands heard that were not merely questions."""
        return [command for command in self.heard if not command.startswith(LOOKS)]

    def drop_link(self):
        with suppress(OSError, AttributeError):
            self._connection.shutdown(socket.SHUT_RDWR)

    def cycle_power(self):
        with self._lock:
            self._boot()
        self.drop_link()

    def _boot(self):
        self.memory, self.applied, self.parameters, self.log = {}, {}, {}, []
        self.power, self._on_at_s = NOT_CONFIGURED, math.inf
        self._booted_s = time.monotonic()
        self._buffers, self._writing, self._last, self._locked = [], None, -1, 0
        self._tick = self._frames = self._left = self._resets_left = self._reset_tick = 0

    # The timing script

    def _advance(self):
        if self.power == INTERMEDIATE and time.monotonic() > self._on_at_s:
            self.power = ON
        while self._tick < (time.monotonic() - self._booted_s) // self.frame_s:
            self._tick += 1
            if self._writing:
                self._writing.complete, self._writing.frame = 1, self._frames
                self._writing = None
            if self._left and not self.is_hung:
                self._run_frame()

    def _run_frame(self):
        if self._resets_left:
            self._resets_left -= 1
            self._reset_tick = self._tick
            if not self.habits.get("reset_frame"):
                return
        self._left -= 1
        self._frames += 1
        self._last = (self._last + 1) % len(self._buffers)
        if self._last + 1 == self._locked and not self.habits.get("ignores_lock"):
            self._last = (self._last + 1) % len(self._buffers)
        buffer = self._writing = self._buffers[self._last]
        buffer.complete, buffer.began_s = 0, self._tick * self.frame_s
        buffer.since_reset_s = (self._tick - self._reset_tick) * self.frame_s
        if not self.habits.get("numbers_at_end"):
            buffer.frame = self._frames

    def _set_parameter(self, name, value):
        if name not in self.parameters:
            return self._error(f"Unknown parameter {name}")
        if name == "Expose" and value and self._left and self.habits.get("latches"):
            return self._error("Exposure already in progress")
        self.parameters[name] = value
        if name == "Expose" and (value or not self.habits.get("latches")):
            self._resets_left = 0 if self._left else self.parameters.get("Resets", 1)
            self._left = value
        if name == "Abort" and value:
            self._left = 0
        return ""

    def _shape(self):
        taps = sum(bool(v) for key, v in self.applied.items() if re.fullmatch(r"TAPLINE\d+", key))
        return int(self.applied["LINECOUNT"]), taps * int(self.applied["PIXELCOUNT"])

    def pixels(self, since_reset_s):
        height, width = self._shape()
        level = min(BIAS_ADU + self.adu_per_s * since_reset_s, 65535)
        read = np.full((height, width), BIAS_ADU, np.float32 if self.noise_adu else "<u2")
        lit = slice(self.border, height - self.border)  # the array is square
        read[lit, lit] = level if self.noise_adu else round(level)
        if not self.noise_adu:
            return read
        read += self.noise_adu * self._random.standard_normal(read.shape, np.float32)
        return np.rint(read).clip(0, 65535).astype("<u2")

    # The protocol

    def _serve(self):
        with suppress(OSError):
            while True:  # one client at a time
                with self._listener.accept()[0] as self._connection, suppress(OSError):
                    self._connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    while data := self._connection.recv(4096):  # one command for each read
                        self._take(data.decode().replace("\n", ""))

    def _take(self, line):
        reference, command = line[1:3], line[3:]
        self.heard.append(command)
        if self.drops_link_at and command.startswith(self.drops_link_at):
            self.drops_link_at = None
            self.drop_link()
            return
        with self._lock:
            self._advance()
            if command.startswith(tuple(self.refused)):
                reply = self._error("Refused for the test")
            else:
                reply = self._answer(command)
        if isinstance(reply, np.ndarray):
            self._send_blocks(reference, reply, int(command[13:], 16))
        elif reply is not None:  # what it does not understand gets no answer
            text = f"?{reference}" if reply is False else f"<{reference}{reply}"
            self._connection.sendall(f"{text}\n".encode())

    def _send_blocks(self, reference, pixels, count):
        time.sleep(self.fetch_delay_s)
        data = np.full(count * 1024, 0xFF, np.uint8)
        data[: pixels.nbytes] = pixels.ravel().view(np.uint8)
        blocks = np.empty((count, 1028), np.uint8)
        blocks[:, :4], blocks[:, 4:] = list(f"<{reference}:".encode()), data.reshape(count, 1024)
        self._connection.sendall(blocks)

    def _error(self, text):
        self.log.append(text)
        return False

    def _answer(self, command):
        if found := re.fullmatch(r"([WR])CONFIG([0-9A-F]{4})(.*)", command):
            if found[1] == "R":
                return self.memory.get(found[2], "")
            self.memory[found[2]] = found[3]
        elif found := re.fullmatch(r"FASTLOADPARAM (\w+) (\d+)", command):
            return self._set_parameter(found[1], int(found[2]))
        elif found := re.fullmatch(r"FETCH([0-9A-F]{8})[0-9A-F]{8}", command):
            buffer = next(each for each in self._buffers if each.base == int(found[1], 16))
            return self.pixels(buffer.since_reset_s)
        elif found := re.fullmatch(r"LOCK([0-3])", command):
            self._locked = int(found[1])
        elif found := re.fullmatch(r"APPLYMOD([0-9A-F]{2})", command):
            prefix = f"MOD{int(found[1], 16) + 1}/"
            self.applied |= {k: v for k, v in self._in_memory().items() if k.startswith(prefix)}
        elif command not in ("POLLON", "POLLOFF"):
            return getattr(self, f"_on_{command}", lambda: None)()
        return ""

    def _in_memory(self):
        return dict(line.split("=", 1) for line in self.memory.values())

    def _on_CLEARCONFIG(self):
        self.memory = {}
        return ""

    def _on_APPLYALL(self):
        if any(re.search(r'["\\]', line) for line in self.memory.values()):
            return self._error("Error parsing the configuration")
        self.applied, self.power = self._in_memory(), OFF
        given = (v.partition("=") for k, v in self.applied.items() if k.startswith("PARAMETER"))
        self.parameters = {name: int(value) for name, _, value in given if value}
        bases = (0xA, 0xD) if self.applied["BIGBUF"] == "1" else (0xA, 0xC, 0xE)
        self._buffers = [Buffer(base << 28) for base in bases]
        return ""

    def _on_POWERON(self):
        if self.power == NOT_CONFIGURED:
            return self._error("Not configured")
        self.power, self._on_at_s = INTERMEDIATE, time.monotonic() + 0.15
        return ""

    def _on_POWEROFF(self):
        self.power = min(self.power, OFF)
        return ""

    def _on_FETCHLOG(self):
        return self.log.pop(0) if self.log else "(null)"

    def _on_SYSTEM(self):
        return "BACKPLANE_TYPE=1 BACKPLANE_ID=000000001B5DCF00 MOD10_TYPE=9 "

    def _on_STATUS(self):
        volts = float(self.applied.get("MOD10/LVLC_V1", 0)) + 0.002 if self.power == ON else 0
        status = {"VALID": 1, "POWER": self.power, "POWERGOOD": 1, "OVERHEAT": 0}
        status |= {"BACKPLANE_TEMP": 31.5, "P2V5_V": 2.49, "P2V5_I": 3.1, "N6V_V": -6.02}
        status |= {"P100V_V": 0.0, "MOD10/TEMP": 29.25, "MOD10/LVLC_V1": f"{volts:.3f}"}
        return " ".join(f"{key}={value}" for key, value in (status | self.status).items())

    def _on_FRAME(self):
        if not self._buffers:
            return self._error("Not configured")
        now_s, (height, width) = time.monotonic() - self._booted_s, self._shape()
        words = [f"TIMER={round(now_s * 1e8):016X} RBUF={self._locked} WBUF={self._last + 1}"]
        for number, buffer in enumerate(self._buffers, 1):
            share = (now_s - buffer.began_s) / self.frame_s if buffer.began_s else 0
            ticks = 0 if self.habits.get("no_stamps") else round(buffer.began_s * 1e8)
            fields = {"SAMPLE": 0, "COMPLETE": buffer.complete, "BASE": buffer.base}
            fields |= {"FRAME": buffer.frame, "WIDTH": width, "HEIGHT": height}
            fields |= {"LINES": int(height * min(share, 1)), "TIMESTAMP": f"{ticks:016X}"}
            words += [f"BUF{number}{key}={value}" for key, value in fields.items()]
        return " ".join(words)
