"""An instrument's settings on disk, so that they outlast its tree and its machine."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, TypeVar

import msgspec

from pixelyard.drivers.storage.access import state_dir
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.drivers.storage.state_file import StateFile
from pixelyard.protocol.config.system import ArrayConfig, CameraConfig, Config
from pixelyard.protocol.errors import explain
from pixelyard.protocol.wire.messages import Level, Problem

VERSION = 1

Settings = TypeVar("Settings", bound=msgspec.Struct)
Report = Callable[[str, str, Level], object]  # takes an event's kind, text and level


class _Saved(msgspec.Struct):
    """The contents of the settings file."""

    version: int  # of the file's format
    hardware: str = ""  # a digest of the configuration that the settings were made under
    state: msgspec.Raw = msgspec.Raw()  # the settings, decoded only if the version is ours


class SavedSettings(ABC, Generic[Settings]):
    """Owns an instrument's settings file. Its actor calls it, and a lane touches the disk.

    Settings that were changed come back at the next start, or else `report` is told why not.
    `basis` has the values of the configuration that they depend on. An edit of any of those wins
    over them all.
    """

    def __init__(
        self,
        config: Config,
        instrument: ArrayConfig | CameraConfig,
        basis: object,
        report: Report,
        make_lane: Callable[[object], Lane],
    ) -> None:
        self._instrument = instrument
        self._digest = hashlib.sha256(msgspec.json.encode(basis)).hexdigest()[:16]
        self._report = report
        self._file = StateFile(config, state_dir(config, instrument.name, "settings"), make_lane)

    def restore(self, first: Settings) -> Settings:
        """Return the saved settings, or else `first`, which are the configuration's."""
        self._file.assume(self._encode(first))
        try:
            data = self._file.read()
            if data is None:
                return first
            digest, saved = _decode(data, type(first))
        except OSError as error:
            self._report_gone_back(f"none could be read: {explain(error)}")
            return first
        except (ValueError, msgspec.MsgspecError) as error:
            self._report_gone_back(f"{self._file.path}: {error}")
            self._file.assume(b"")  # so that it is replaced
            return first
        self._file.assume(data)
        objection = self._find_objection(digest, saved, first)
        if objection:
            if self._were_changed(saved, first):
                self._report_gone_back(objection)
            return first
        if self._were_changed(saved, first):
            self._report("settings", "kept from before the restart", "info")
        return saved

    def save(self, settings: Settings) -> None:
        self._file.save(self._encode(settings))

    def save_soon(self) -> None:
        """Try again to write the latest settings, if that has failed."""
        self._file.save_soon()

    def close(self) -> None:
        self._file.close()
        for problem in self.problems():
            self._report(problem.kind, problem.text, "warning")

    def problems(self) -> list[Problem]:
        if not self._file.failure or not self._instrument.keep_settings:
            return []
        text = f"its latest settings would not outlast a restart: {self._file.failure}"
        return [Problem(self._instrument.name, "settings", text)]

    @abstractmethod
    def _lasting_part(self, settings: Settings) -> Settings:
        """Return the settings without whatever must end with this run."""

    def _were_changed(self, saved: Settings, first: Settings) -> bool:
        """Whether somebody had changed any, and so must be told what becomes of them."""
        return saved != first

    def _suit_hardware(self, saved: Settings, first: Settings) -> bool:
        """Whether they suit the hardware, in ways that the configuration does not show."""
        return True

    def _find_objection(self, digest: str, saved: Settings, first: Settings) -> str:
        """Return why the saved settings cannot come back, or nothing if they can."""
        if not self._instrument.keep_settings:
            return "keep_settings is false"
        if digest != self._digest or not self._suit_hardware(saved, first):
            return f"{self._instrument.name}'s configuration has changed since"
        return ""

    def _report_gone_back(self, why: str) -> None:
        self._report("settings", f"back to the configuration's: {why}", "warning")

    def _encode(self, settings: Settings) -> bytes:
        body = msgspec.json.encode(self._lasting_part(settings))
        return msgspec.json.encode(_Saved(VERSION, self._digest, msgspec.Raw(body)))


def _decode(data: bytes, kind: type[Settings]) -> tuple[str, Settings]:
    """Return a file's digest of the configuration, and its settings."""
    saved = msgspec.json.decode(data, type=_Saved)
    if saved.version != VERSION:
        raise ValueError(f"it is of version {saved.version}")
    return saved.hardware, msgspec.json.decode(saved.state, type=kind)
