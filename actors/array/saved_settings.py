"""An array's settings on disk, so that they outlast its tree and its machine."""

import hashlib
from collections.abc import Callable

import msgspec

from pixelyard.actors.array.state import ArrayState
from pixelyard.actors.delivery.journal import SYNC_PATIENCE_S, MakeLane
from pixelyard.drivers.files.access import state_dir
from pixelyard.drivers.files.durable import make_directory, replace_state
from pixelyard.drivers.files.mounts import check_mounted
from pixelyard.drivers.host.lanes import Lane
from pixelyard.protocol.config import ArrayConfig, Config
from pixelyard.protocol.errors import explain
from pixelyard.protocol.messages import Level, Problem

VERSION = 1


class _Saved(msgspec.Struct):
    """`hardware` is a digest of the configuration that the settings were made under."""

    version: int
    hardware: str = ""
    state: msgspec.Raw = msgspec.Raw()


class SavedSettings:
    """Owns the file. The Acquire thread calls it, and a lane does the reading and writing.

    Settings that were changed come back at the next start, or else `event` is told why not.
    """

    def __init__(
        self,
        config: Config,
        array: ArrayConfig,
        event: Callable[[str, str, Level], object],
        make_lane: MakeLane = Lane,
    ) -> None:
        self._config = config
        self._array = array
        self._event = event
        self._path = state_dir(config, array.name, "settings")
        self._lane = make_lane(self._path.parent)
        self._wanted = self._written = b""
        self._failure = ""

    def restore(self, first: ArrayState) -> ArrayState:
        """The saved state, or else `first`, which is the configuration's."""
        self._wanted = self._written = self._encoded(first)
        try:
            data = self._lane.call(self._read, SYNC_PATIENCE_S)
            state = self._decoded(data, first) if data else first
        except OSError as error:
            self._say_gone_back(f"none could be read: {explain(error)}")
            return first
        except (ValueError, msgspec.MsgspecError) as error:
            self._say_gone_back(f"{self._path}: {error}")
            self._written = b""
            return first
        if state != first:
            self._event("settings", "those from before the restart are in force", "info")
        self._wanted = self._written = self._encoded(state)
        return state

    def save(self, state: ArrayState) -> None:
        self._wanted = self._encoded(state)
        self.save_soon()

    def save_soon(self) -> None:
        """Also to be called now and then, to try again after a failure."""
        if self._wanted != self._written and not len(self._lane):
            self._lane.submit(self._write)

    def close(self) -> None:
        try:
            self._lane.call(self._write, SYNC_PATIENCE_S)
        except OSError as error:
            self._failure = explain(error)
        for problem in self.problems():
            self._event(problem.kind, problem.text, "warning")

    def problems(self) -> list[Problem]:
        if not self._failure or self._wanted == self._written:
            return []
        text = f"its latest settings would not outlast a restart: {self._failure}"
        return [Problem(self._array.name, "settings", text)]

    def _say_gone_back(self, why: str) -> None:
        self._event("settings", f"they have gone back to the configuration's: {why}", "warning")

    def _hardware(self) -> str:
        """Voltages, above all, must not be given to other hardware or past new limits."""
        array = self._array
        keys = (array.driver, array.source, array.clocker, array.dac, self._config.engineering)
        resets = (array.background_reset_ms, array.reset_ns)
        return hashlib.sha256(msgspec.json.encode([keys, resets])).hexdigest()[:16]

    def _encoded(self, state: ArrayState) -> bytes:
        """Where a script's destinations were open is no setting."""
        outlets = {
            kind: msgspec.structs.replace(outlet, target="")
            for kind, outlet in state.outlets.items()
        }
        body = msgspec.json.encode(msgspec.structs.replace(state, outlets=outlets))
        return msgspec.json.encode(_Saved(VERSION, self._hardware(), msgspec.Raw(body)))

    def _decoded(self, data: bytes, first: ArrayState) -> ArrayState:
        saved = msgspec.json.decode(data, type=_Saved)
        if saved.version != VERSION:
            raise ValueError(f"it is of version {saved.version}")
        state = msgspec.json.decode(saved.state, type=ArrayState)
        if state == first:
            return first
        if not self._array.keep_settings:
            raise ValueError("keep_settings is false")
        if saved.hardware != self._hardware() or state.area.detector != first.area.detector:
            raise ValueError("the array's configuration has changed since")
        return state

    def _read(self) -> bytes:
        check_mounted(self._config, self._path)
        try:
            return self._path.read_bytes() or b"\0"  # an empty file is a damaged one
        except FileNotFoundError:
            return b""

    def _write(self) -> None:
        wanted = self._wanted
        if wanted == self._written:
            return
        try:
            check_mounted(self._config, self._path)
            make_directory(self._path.parent)
            replace_state(self._path, wanted)
        except OSError as error:
            self._failure = explain(error)
        else:
            self._written, self._failure = wanted, ""
