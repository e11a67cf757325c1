"""The `archon` controller. docs/reference/archon.md says what it asks of a timing script."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from pixelyard.drivers.controllers.archon.acf import read_acf
from pixelyard.drivers.controllers.archon.link import ArchonLink, LinkDroppedError, address_of
from pixelyard.drivers.controllers.archon.memory import ArchonMemory
from pixelyard.drivers.controllers.archon.status import (
    TICK_S,
    ArchonStatus,
    FrameBuffer,
    Frames,
    Power,
)
from pixelyard.drivers.controllers.interface import Read, ReadFormat, Status
from pixelyard.drivers.controllers.plugin import PluginController
from pixelyard.protocol.array.controller_options import MAX_OPTIONS, RESERVED_NAMES, Option
from pixelyard.protocol.array.detector import choose_detector
from pixelyard.protocol.array.pattern import Pattern
from pixelyard.protocol.config.system import ArrayConfig, Config
from pixelyard.protocol.errors import CommandError, ConfigError, DeviceError

MAX_PARAMETER = 2**20 - 1
# A script that is ending an exposure may wait for a frame's start, and reset, before it is seen.
_QUIET_FRAMES, _QUIET_S = 2.5, 0.1
_POLLS_IN_FRAME = 20


class ArchonController(PluginController):
    """Runs an `Archon` as any plug-in that keeps its own time is run."""

    def __init__(self, array: ArrayConfig, config: Config) -> None:
        self.archon = Archon(array)
        super().__init__(array, config, lambda _: self.archon)


class Archon:
    """A self-timed controller. Making one checks the configuration, and does not connect."""

    _link: ArchonLink

    def __init__(self, array: ArrayConfig) -> None:
        assert array.archon
        self._array, self._keys = array, array.archon
        self._frame_s = array.full_read_us / 1e6
        address_of(array.source_name)
        acf = self._acf = read_acf(Path(array.archon.acf), array.archon.mode)
        shape = acf.geometry.height, acf.geometry.width
        self.detector = choose_detector(array.detector, shape, acf.geometry.stripes)
        self._expose = acf.parameter_named(self._keys.expose)
        self._abort = self._keys.abort and acf.parameter_named(self._keys.abort)
        self._resets = self._keys.resets and acf.parameter_named(self._keys.resets)
        self._voltage_keys = {name.upper(): acf.voltage_key(name) for name in array.dac}
        self._memory = ArchonMemory(acf, set(self._voltage_keys.values()))
        # The parameters that are to differ from the file, and those of them not sent yet.
        self._parameters = {
            acf.parameter_named(n): _count(n, v) for n, v in array.parameters.items()
        }
        self._unsent = set(self._parameters)
        self._option_parameters = self._parameters_by_option()
        self._status = ArchonStatus({})
        self._identity = ""
        self._opening_problem = ""
        self._frames: Frames | None = None
        self._changed_s = time.monotonic()  # when the buffers last changed
        self._is_idle = False  # the script is known to have no frames still to make
        self._is_halted = False
        self._pattern: Pattern | None = None
        self._next_read = self._frame_before = 0

    def _read_format(self) -> ReadFormat:
        values = self._acf.parameters | self._parameters
        options = [
            Option(name, f"The timing parameter {each}.", int(values[each]), (), 0, MAX_PARAMETER)
            for name, each in self._option_parameters.items()
        ]
        shape = self._acf.geometry
        return ReadFormat(shape.width, shape.height, shape.dtype, False, options, shape.stripes)

    def open(self) -> ReadFormat:
        """Connect. Only a controller that is off is loaded or powered."""
        self._link = ArchonLink(self._array.source_name, self._array.timeout_s)
        self._identity = self._link.values("SYSTEM").get("BACKPLANE_ID", "")
        power = ArchonStatus(self._link.values("STATUS")).power
        self._memory.read(self._link)
        try:
            if self._keys.power_on and power in (Power.OFF, Power.NOT_CONFIGURED):
                self.set_power(True)
            elif power is Power.NOT_CONFIGURED or (power is Power.OFF and self._memory.is_empty):
                self._memory.load(self._link)
        except CommandError as error:  # to try again and again could do harm
            self._opening_problem = str(error)
        return self._read_format()

    def close(self) -> None:
        with suppress(AttributeError):
            self._link.close()

    def status(self) -> Status:
        before, self._status = self._status, ArchonStatus(self._values("STATUS"))
        if self._status.power is Power.NOT_CONFIGURED and before.power in (Power.ON, Power.OFF):
            raise DeviceError(f"{self._link.name} has restarted")
        if self._status.power is Power.ON:
            self._opening_problem = ""
            self._look_at_frames()
        warnings = list(self._status.warnings())
        header = {
            "ACFFILE": self._acf.path.name,
            "ARCHONID": self._identity,
        } | self._status.header()
        if self._status.power is Power.ON and (keys := self._memory.differences):
            header["ACFDIFF"] = len(keys), "keys in which the controller differs"
            warnings.append(
                f"the Archon differs from {self._acf.path.name} in {len(keys)} keys, such as "
                f"{keys[0]}; to load that file, give CLOCK power off and then on"
            )
        return Status(header, warnings, self._opening_problem or self._status.failure)

    def set_power(self, on: bool) -> None:
        self._opening_problem = ""
        if not on:
            self._link.ask("POWEROFF")
        elif self._memory.power_on(self._link):
            self._frames, self._changed_s = None, time.monotonic()
            self._unsent = set(self._parameters)
            self._send_parameters()

    def set_option(self, name: str, value: int) -> None:
        parameter = self._option_parameters[name]
        if self._status.power is Power.ON:
            self._set_parameter(parameter, value)
        else:
            self._unsent.add(parameter)
        self._parameters[parameter] = value

    def set_voltage(self, name: str, volts: float) -> None:
        self._memory.set_voltage(self._link, self._voltage_keys[name], volts)

    def get_voltage(self, name: str) -> float | None:
        if self._status.power is not Power.ON:
            return None
        return self._status.numbers.get(self._voltage_keys[name])

    def plan(self, pattern: Pattern) -> Pattern:
        pattern = pattern.in_whole_frames(self._frame_s)
        if self._frames_in(pattern) > MAX_PARAMETER:
            raise CommandError(f"that is past an Archon's limit of {MAX_PARAMETER} frames")
        return pattern if self._resets else replace(pattern, resets=1)

    def start(self, pattern: Pattern) -> bool:
        """Ask the script for the pattern's frames, once none is still to come from before."""
        frames = self._look_at_frames()
        quiet_s = (_QUIET_FRAMES + pattern.resets - 1) * self._frame_s + _QUIET_S
        if not self._is_idle and time.monotonic() - self._changed_s < quiet_s:
            if not self._is_halted:
                self._halt()
            return False
        if self._is_halted and self._abort:
            self._set_parameter(self._abort, 0)
        self._is_idle = self._is_halted = False
        self._send_parameters()
        if self._resets:
            self._set_parameter(self._resets, pattern.resets)
        self._pattern, self._next_read = pattern, 0
        self._frame_before = frames.newest + self._keys.reset_frames
        self._set_parameter(self._expose, self._frames_in(pattern))
        return True

    def get_reads(self, timeout_s: float) -> list[Read]:
        """Fetch the next read if it is ready. Frames between groups are left where they are."""
        try:
            reads = self._next_reads()
        except LinkDroppedError:
            self._reconnect()
            reads = []
        if not reads:
            time.sleep(min(timeout_s, self._frame_s / _POLLS_IN_FRAME))
        return reads

    def stop(self) -> None:
        self._pattern, self._is_idle, self._changed_s = None, False, time.monotonic()
        self._halt()

    def _next_reads(self) -> list[Read]:
        assert self._pattern
        number = self._next_read
        wanted = self._frame_before + self._pattern.frame_of(number)
        frames = self._look_at_frames()
        buffer = frames.holding(wanted)
        if buffer is None:
            return [Read(number, None)] if frames.newest > wanted else []
        read = self._fetch(buffer, number)
        self._next_read += 1
        if self._next_read == self._pattern.reads:
            self._pattern, self._is_idle = None, True
        return [read]

    def _fetch(self, buffer: FrameBuffer, number: int) -> Read:
        """Fetch a frame, and check that its buffer was not taken for another meanwhile."""
        geometry = self._acf.geometry
        if (*buffer.shape, buffer.dtype) != (geometry.height, geometry.width, geometry.dtype):
            raise CommandError(
                f"the Archon makes frames of {buffer.shape[1]}x{buffer.shape[0]}, which are not "
                f"like the {geometry.width}x{geometry.height} of {self._acf.path.name}"
            )
        self._link.ask(f"LOCK{buffer.number}")
        try:
            data = self._link.fetch(buffer.address, math.prod(buffer.shape) * int(buffer.dtype[-1]))
        except CommandError:
            self._link.ask("LOCK0")
            raise
        is_whole = self._look_at_frames().holding(buffer.frame) == buffer
        self._link.ask("LOCK0")
        pixels = data.view(buffer.dtype).reshape(buffer.shape) if is_whole else None
        return Read(number, pixels, buffer.ticks * TICK_S or None)

    def _look_at_frames(self) -> Frames:
        before, frames = self._frames, Frames.of(self._link.values("FRAME"))
        if before and frames.ticks < before.ticks:
            raise DeviceError(f"{self._link.name} has restarted")
        if before and frames.buffers != before.buffers:
            self._changed_s, self._is_idle = time.monotonic(), False
        self._frames = frames
        return frames

    def _values(self, command: str) -> dict[str, str]:
        try:
            return self._link.values(command)
        except LinkDroppedError:
            self._reconnect()
            return self._link.values(command)

    def _reconnect(self) -> None:
        """Connect again in mid-exposure. Frames are numbered, so any that was missed will show."""
        self._link.close()
        if self._pattern is None:
            raise DeviceError(f"{self._link.name}: the link dropped")
        self._link = ArchonLink(self._array.source_name, self._array.timeout_s)
        if ArchonStatus(self._link.values("STATUS")).power is not Power.ON:
            raise DeviceError(f"{self._link.name} has restarted")
        self._link.ask("LOCK0")

    def _halt(self) -> None:
        self._is_halted = True
        with suppress(CommandError):  # then it is waited for
            self._set_parameter(self._expose, 0)
            if self._abort:
                self._set_parameter(self._abort, 1)

    def _frames_in(self, pattern: Pattern) -> int:
        return self._keys.reset_frames + pattern.frame_of(pattern.reads - 1)

    def _set_parameter(self, name: str, value: int) -> None:
        self._link.ask(f"FASTLOADPARAM {name} {value}")
        self._unsent.discard(name)

    def _send_parameters(self) -> None:
        for name, value in self._parameters.items():
            if name in self._unsent:
                self._set_parameter(name, value)

    def _parameters_by_option(self) -> dict[str, str]:
        """Name an option for each parameter that is the user's to set."""
        names = {}
        for parameter, value in self._acf.parameters.items():
            is_count = value.isdecimal() and len(value) < 8 and int(value) <= MAX_PARAMETER
            if is_count and parameter not in (self._expose, self._abort, self._resets):
                name = parameter.lower()
                if name in RESERVED_NAMES or name[0] == "_":
                    name = f"timing_{name}"
                names[name[:38]] = parameter
        return dict(list(names.items())[:MAX_OPTIONS])


def _count(name: str, value: object) -> int:
    if not isinstance(value, int) or not 0 <= value <= MAX_PARAMETER:
        raise ConfigError(f"parameters: {name} must be a whole number from 0 to {MAX_PARAMETER}")
    return int(value)
