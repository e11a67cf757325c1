"""One source of telemetry in a process of its own, where a hang or a segfault costs no image.

The parent writes `start` or `end` on a line, and the child answers with a `Reading` on a line.
"""

import os
import select
import subprocess
import sys
from contextlib import suppress
from typing import Any, Literal

import msgspec

from pixelyard.drivers.host.registry import TELEMETRY
from pixelyard.drivers.ipc.lifetime import die_with_parent
from pixelyard.drivers.telemetry.epics import EpicsTelemetry
from pixelyard.drivers.telemetry.interface import TelemetrySetup
from pixelyard.drivers.telemetry.items import Reading, reading_of
from pixelyard.protocol.array.config import TelemetryConfig
from pixelyard.protocol.errors import explain

Moment = Literal["start", "end"]
_HUNG_S = 30.0  # past its timeout


class TelemetryProcess:
    """Owns the process, and starts another after it has died or hung.

    One thread calls `ask`. It must outlast the process, which Linux ends with that thread.
    """

    def __init__(self, config: TelemetryConfig, number: int) -> None:
        self._config = config
        self._number = number
        self._process: subprocess.Popen[bytes] | None = None

    def ask(self, moment: Moment | Literal["open"]) -> Reading:
        """Ask the source for a reading, starting its process if need be.

        It raises nothing: a failure is a reading with a problem.
        """
        try:
            if self._process is None:
                self._start()
            return self._exchange(moment.encode())
        except (OSError, msgspec.MsgspecError) as error:
            self.close()
            return Reading(problems=[explain(error)])

    def kill(self) -> None:
        """Kill the process, which ends any `ask`. Any thread may call this."""
        process = self._process
        if process:
            process.kill()

    def close(self) -> None:
        process, self._process = self._process, None
        if process:
            process.kill()
            with suppress(OSError), process:
                pass

    def _start(self) -> None:
        command = [sys.executable, "-P", "-m", __name__, str(os.getpid()), str(self._number)]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        )
        assert self._process.stdin
        self._process.stdin.write(msgspec.json.encode(self._config) + b"\n")

    def _exchange(self, line: bytes) -> Reading:
        process = self._process
        assert process and process.stdin and process.stdout
        process.stdin.write(line + b"\n")
        process.stdin.flush()
        if not select.select([process.stdout], [], [], self._config.timeout_s + _HUNG_S)[0]:
            raise OSError("it had hung, and is started again")
        answer = process.stdout.readline()
        if not answer:
            raise OSError("its process ended")
        return msgspec.json.decode(answer, type=Reading)


def _make_source(config: TelemetryConfig, number: int) -> Any:
    if config.plugin:
        return TELEMETRY.load(config.plugin)(TelemetrySetup(number, config.parameters))
    return EpicsTelemetry(config)


def _serve(parent: int, number: int) -> None:
    die_with_parent(parent)
    with open(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # what a plug-in prints goes to the log
        config = msgspec.json.decode(sys.stdin.readline(), type=TelemetryConfig)
        source = None
        for line in sys.stdin:
            try:
                if source is None:
                    source = _make_source(config, number)
                moment = line.strip()
                method = dict if moment == "open" else getattr(source, moment, dict)
                reading = reading_of(method())
            except Exception as error:  # a plug-in can fail in any way
                reading = Reading(problems=[ascii(explain(error))[1:-1]])
            answers.write(msgspec.json.encode(reading) + b"\n")
            answers.flush()


if __name__ == "__main__":
    _serve(int(sys.argv[1]), int(sys.argv[2]))
