"""An array's settings on disk, so that they outlast its tree and its machine."""

import hashlib
from collections.abc import Callable

import msgspec

from pixelyard.actors.array.acquire.state import ArrayState
from pixelyard.actors.delivery.journal import MakeLane
from pixelyard.drivers.storage.access import state_dir
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.drivers.storage.state_file import StateFile
from pixelyard.protocol.config.system import ArrayConfig, Config
from pixelyard.protocol.errors import explain
from pixelyard.protocol.wire.messages import Level, Problem

VERSION = 1


class _Saved(msgspec.Struct):
    """The contents of the settings file."""

    version: int  # of the file's format
    hardware: str = ""  # a digest of the configuration that the settings were made under
    state: msgspec.Raw = msgspec.Raw()  # an `ArrayState`, decoded only if the version is ours


class SavedSettings:
    """Owns the settings file. The Acquire thread calls it, and a lane does the reading and writing.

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
        self._file = StateFile(config, state_dir(config, array.name, "settings"), make_lane)

    def restore(self, first: ArrayState) -> ArrayState:
        """Return the saved state, or else `first`, which is the configuration's."""
        self._file.assume(self._encoded(first))
        try:
            data = self._file.read()
            state = first if data is None else self._decoded(data, first)
        except OSError as error:
            self._say_gone_back(f"none could be read: {explain(error)}")
            return first
        except (ValueError, msgspec.MsgspecError) as error:
            self._say_gone_back(f"{self._file.path}: {error}")
            self._file.assume(b"")  # so that it is replaced
            return first
        if state != first:
            self._event("settings", "those from before the restart are in force", "info")
        self._file.assume(self._encoded(state))
        return state

    def save(self, state: ArrayState) -> None:
        self._file.save(self._encoded(state))

    def save_soon(self) -> None:
        self._file.save_soon()

    def close(self) -> None:
        self._file.close()
        for problem in self.problems():
            self._event(problem.kind, problem.text, "warning")

    def problems(self) -> list[Problem]:
        if not self._file.failure:
            return []
        text = f"its latest settings would not outlast a restart: {self._file.failure}"
        return [Problem(self._array.name, "settings", text)]

    def _say_gone_back(self, why: str) -> None:
        self._event("settings", f"they have gone back to the configuration's: {why}", "warning")

    def _hardware(self) -> str:
        """Return a digest of the configuration that the settings depend on.

        Voltages, above all, must not be given to other hardware or past new limits.
        """
        array = self._array
        keys = (array.driver, array.source, array.clocker, array.dac, self._config.engineering)
        resets = (array.background_reset_ms, array.reset_ns)
        return hashlib.sha256(msgspec.json.encode([keys, resets])).hexdigest()[:16]

    def _encoded(self, state: ArrayState) -> bytes:
        """Encode a state for the file, without the targets that a script had open."""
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
