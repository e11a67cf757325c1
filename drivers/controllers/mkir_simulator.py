"""The simulator behind the hardware's own interfaces: ASCII over TCP, and a byte stream."""

import os
import queue
import socket
import socketserver
import stat
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from pixelyard.drivers.controllers.mkir import BEGIN, END, MARK, MAX_LINE_BYTES
from pixelyard.drivers.controllers.simulated import SimulatedClockerController
from pixelyard.drivers.controllers.simulated_clocker import SimClocker, SimulatedScan
from pixelyard.drivers.controllers.timed import WRAP, Interrupted
from pixelyard.drivers.network.keepalive import probe_peer
from pixelyard.drivers.network.places import Places
from pixelyard.imaging.array.patterns import area_of
from pixelyard.protocol.array.settings import host_and_port
from pixelyard.protocol.commands.grammar import choice, whole
from pixelyard.protocol.errors import CommandError, ConfigError, PixelyardError
from pixelyard.protocol.timeouts import USUAL_TIMEOUTS

FAULTS = ("short", "surplus", "missing", "trailing")
_FAULT_BYTES = 64
_MAX_WAITING_COMMANDS = 1024
_MAX_CLIENTS = 64
_WORD = whole(0, WRAP - 1)
SendReply = Callable[[str], None]


def _optional_word(words: list[str]) -> int:
    if not words:
        return 0
    return _WORD(words[0])


class _Server(socketserver.ThreadingTCPServer):
    """A thread for each connection, none of which holds up the exit. `Places` limits them."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = socket.SOMAXCONN

    def __init__(self, port: int, handler: type[socketserver.BaseRequestHandler]) -> None:
        super().__init__(("127.0.0.1", port), handler)
        self._places: Places[socket.socket] = Places(_MAX_CLIENTS)
        self._lock = threading.Lock()

    def keep(self, connection: socket.socket) -> None:
        with self._lock:
            self._places.keep(connection)

    def process_request(self, request: Any, client_address: Any) -> None:
        probe_peer(request, USUAL_TIMEOUTS.vanished_peer_s)
        with self._lock, suppress(OSError):
            if displaced := self._places.admit(request):
                displaced.shutdown(socket.SHUT_RDWR)  # which ends its thread
        super().process_request(request, client_address)

    def shutdown_request(self, request: Any) -> None:
        with self._lock:
            self._places.remove(request)
        super().shutdown_request(request)


class SimServer:
    """Owns a simulated clocker, its port and its fibre, with a thread for each.

    Commands run one at a time, in order. ABORT, INPUTS, STATE and FAULT act at once.
    """

    def __init__(
        self, controller: SimulatedClockerController, port: int, fibre: str, first_tick: int
    ) -> None:
        description = controller.open()
        if np.dtype(description.dtype) != np.uint16:
            raise ConfigError("the SL240 carries unsigned 16-bit pixels, and these reads are not")
        source = controller.pixel_source(description)
        self._detector = description.detector
        self._cable = controller.cable
        self._cancel = threading.Event()
        self._clocker = SimClocker(
            description, source, controller.array.paced, self._cable, self._cancel, first_tick
        )
        self._commands: queue.Queue[tuple[list[str], SendReply]] = queue.Queue(
            _MAX_WAITING_COMMANDS
        )
        self._aborts = 0
        self._lock = threading.Lock()
        self._fault = ""
        self._stream: BinaryIO | None = None
        self._listener: socket.socket | None = None
        self.fibre = self._open_fibre(fibre)
        outer = self

        class Handler(socketserver.StreamRequestHandler):
            """Reads one connection's commands."""

            disable_nagle_algorithm = True

            def handle(self) -> None:
                with suppress(OSError):
                    while line := self.rfile.readline(MAX_LINE_BYTES):
                        outer._server.keep(self.request)
                        outer._on_command(line.decode(errors="replace").upper().split(), self.reply)

            def reply(self, text: str) -> None:
                with suppress(OSError):
                    self.request.sendall(text.encode() + b"\n")

        self._server: _Server = _Server(port, Handler)
        self.port = self._server.server_address[1]

    def serve(self) -> None:
        """Start the threads, and answer connections for ever."""
        for work in (self._execute, self._send_scans):
            threading.Thread(target=work, daemon=True).start()
        self._server.serve_forever()

    def _open_fibre(self, address: str) -> str:
        if address.startswith("tcp://"):
            port = 0  # any free one, which host_and_port would refuse
            if not address.endswith(":0"):
                _, port = host_and_port(address.removeprefix("tcp://"))
            self._listener = socket.create_server(("127.0.0.1", port))
            self._listener.setblocking(False)
            return f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        with suppress(FileExistsError):
            os.mkfifo(address)
        mode = os.stat(address).st_mode
        if not (stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)):
            raise ConfigError(f"{address} exists and is not a FIFO or a device")
        self._stream = open(os.open(address, os.O_RDWR | os.O_NOCTTY), "wb")  # noqa: SIM115
        return address

    def _take_newest_fibre(self) -> None:
        """Accept the waiting connections, so that a command's scans reach one made before it."""
        with suppress(BlockingIOError):
            while self._listener:
                with self._listener.accept()[0] as connection:
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._stream = connection.makefile("wb")

    def _on_command(self, words: list[str], reply: SendReply) -> None:
        clocker = self._clocker
        try:
            match words:
                case ["INPUTS", bits]:
                    clocker.set_inputs(_WORD(bits))
                    reply("OK")
                case ["STATE"]:
                    volts = "".join(f" {name} {v:g}" for name, v in clocker.volts.items())
                    reply(f"OK resets {clocker.resets} outputs {clocker.outputs}{volts}")
                case ["FAULT", name]:
                    self._fault = choice(*FAULTS)(name)
                    reply("OK")
                case []:
                    pass
                case [first, *_]:
                    if first == "ABORT":
                        with self._lock:
                            self._aborts += 1
                            self._cancel.set()
                    self._commands.put((words, reply))
        except CommandError as error:
            reply(f"ERROR {error}")

    def _execute(self) -> None:
        while True:
            words, reply = self._commands.get()
            self._take_newest_fibre()
            if words[0] == "ABORT":
                with self._lock:
                    self._aborts -= 1
                    if not self._aborts:
                        self._cancel.clear()
                self._clocker.abort()
                reply(f"ABORTED {''.join(words[1:2]).lower()}")
            elif not self._cancel.is_set():
                try:
                    reply(f"OK {self._run(words, reply)}".strip())
                except Interrupted:
                    pass
                except (PixelyardError, ValueError) as error:
                    reply(f"ERROR {error}")

    def _run(self, words: list[str], reply: SendReply) -> int | str:
        clocker = self._clocker
        match words:
            case ["SYNC"]:
                return clocker.sync()
            case ["DSCP", size, digits] if _WORD(size) * 2 == len(digits):
                clocker.select(area_of(bytes.fromhex(digits), self._detector))
                return clocker.read_us
            case ["SSCM", select, level, *outputs] if len(outputs) < 2:
                clocker.set_mask(_WORD(select), _WORD(level), _optional_word(outputs))
            case ["IDAC", name, microvolts]:
                clocker.set_dac(name, int(microvolts) / 1e6)
            case ["RESET", cadence, duration, *at] if len(at) < 2:
                when = _optional_word(at)
                return clocker.reset(whole(-1, WRAP - 1)(cadence), _WORD(duration), when)
            case ["SCAN", at, *repeat] if len(repeat) in (0, 2):
                self._scan(at, repeat, reply)
            case _:
                raise CommandError(f"bad command: {' '.join(words)[:60]}")
        return ""

    def _scan(self, at: str, repeat: list[str], reply: SendReply) -> None:
        count, delay_us = 1, 0
        if repeat:
            count, delay_us = map(_WORD, repeat)
        for ticks in self._clocker.scan(_WORD(at), count, delay_us):
            reply("\n".join(f"SCAN {tick}" for tick in ticks))

    def _send_scans(self) -> None:
        while True:
            record = self._cable.get()
            assert isinstance(record, SimulatedScan)
            pixels = np.empty(record.indices.size, "<u2")
            record.fill(pixels)
            fault, self._fault = self._fault, ""
            data = pixels.tobytes()
            trailing = b""
            if fault == "short":
                data = data[:-_FAULT_BYTES]
            elif fault == "surplus":
                data += bytes(_FAULT_BYTES)
            elif fault == "trailing":
                trailing = bytes(_FAULT_BYTES)
            begin = MARK.pack(BEGIN, record.tick, pixels.size)
            end = MARK.pack(END, record.tick, pixels.size)
            stream = self._stream
            if stream and fault != "missing":
                with suppress(OSError):  # nobody is listening, as with a pulled fibre
                    stream.writelines([begin, data, end, trailing])
                    stream.flush()
