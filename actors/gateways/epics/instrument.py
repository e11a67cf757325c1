"""An instrument's own variables, such as `array1:DetectorState_RBV`."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from pixelyard.actors.gateways.epics import images
from pixelyard.actors.gateways.epics.status import COUNTER_WRAP, DETECTOR_STATES, status_values
from pixelyard.actors.gateways.epics.variables import Kind, Plain, Variables, prefixed
from pixelyard.protocol.wire.messages import Event

ReadLive = Callable[[], tuple[NDArray[Any], dict[str, Any]] | None]

_KEPT_READS = "_raw.fits"  # `-keepraw` writes it after the image
_MOST_FILES = 2000
_READBACKS: dict[str, Kind] = {
    "ArrayCounter_RBV": Plain.INTEGER,
    "ArraySizeX_RBV": Plain.INTEGER,
    "ArraySizeY_RBV": Plain.INTEGER,
    "Dropped_RBV": Plain.INTEGER,
    "DetectorState_RBV": DETECTOR_STATES,
    "StatusMessage_RBV": Plain.TEXT,
    "FullFileName_RBV": Plain.TEXT,
    "ArrayData": Plain.IMAGE,
}
_ARRAY_READBACKS: dict[str, Kind] = {
    "Acquire_RBV": ("Done", "Acquiring"),
    "Progress_RBV": Plain.REAL,
}


@dataclass(frozen=True)
class LiveImage:
    """The latest image of a live stream.

    `info` is what the live stream says of it. `total` counts on across restarts.
    """

    image: images.Image
    info: dict[str, Any]
    total: int


class Instrument:
    """Follows one instrument's status, live stream and files, and shows them.

    `last_file` is never one from before the latest sequence started, or from before it failed.
    """

    def __init__(self, name: str, is_array: bool, variables: Variables, read: ReadLive) -> None:
        self.name = name
        self.live: LiveImage | None = None
        self.last_file = ""
        self.last_image_file = ""
        self.files: dict[str, None] = {}  # an array's, since its sequence started
        self.state = "Initializing"
        self.message = "starting"
        self._is_array = is_array
        self._variables = variables
        self._read = read
        self._has_finished = False  # the report comes by heartbeat, and so is later than this
        readbacks = _READBACKS
        if is_array:
            readbacks = _READBACKS | _ARRAY_READBACKS
        for key, kind in readbacks.items():
            variables.declare(f"{name}:{key}", kind)

    def on_event(self, event: Event) -> None:
        if event.kind == "wrote" and event.files:
            self.wrote(event.files[0])
        elif self._is_array and event.kind in ("started", "lost"):
            self.forget_files()
            self._has_finished = False

    def wrote(self, file: str) -> None:
        self.last_file = file
        if self._is_array and len(self.files) < _MOST_FILES:
            self.files[file] = None
        if not file.endswith(_KEPT_READS):
            self.last_image_file = file

    def forget_files(self) -> None:
        self.last_file = self.last_image_file = ""
        self.files = {}

    def sequence_finished(self, files: list[str]) -> None:
        """Note the reply to `wait`, which may precede the events and report that say the same."""
        self._has_finished = True
        for file in files:
            self.wrote(file)

    async def show_status(self, report: dict[str, Any]) -> None:
        values = status_values(report, self.name, self._is_array)
        if self._has_finished and values["DetectorState_RBV"] == "Acquire":
            values |= {"DetectorState_RBV": "Idle", "StatusMessage_RBV": "idle"}
            values |= {"Acquire_RBV": "Done", "Progress_RBV": 0.0}
        self.state, self.message = values["DetectorState_RBV"], values["StatusMessage_RBV"]
        await self._show(values)

    async def show_results(self) -> None:
        """Show the last file, and the live image if there is a new one."""
        await self._show({"FullFileName_RBV": self.last_file})
        latest = self._read()
        if latest is None:
            return
        pixels, info = latest
        image = images.image_of(pixels, info, info.get("time_s") or time.time())
        self.live = LiveImage(image, info, self._total(info["count"]))
        pixels = images.grey(image.pixels)
        await self._show(
            {
                "ArrayData": images.array_data(pixels),
                "ArraySizeY_RBV": pixels.shape[0],
                "ArraySizeX_RBV": pixels.shape[1],
                "ArrayCounter_RBV": info["count"] % COUNTER_WRAP,
            }
        )

    def _total(self, count: int) -> int:
        if self.live is None:
            return count
        earlier: int = self.live.info["count"]
        if count <= earlier:  # the stream has begun again
            earlier = 0
        return self.live.total + count - earlier

    async def _show(self, values: dict[str, Any]) -> None:
        await self._variables.show(prefixed(f"{self.name}:", values))
