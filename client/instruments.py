"""Arrays and cameras, as a script sees them."""

import os
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fitsio
from numpy.typing import NDArray

from pixelyard.drivers.ipc import finder
from pixelyard.drivers.ipc.live import LiveReader
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.errors import CommandError, NoAnswerError
from pixelyard.protocol.words import join_words, split_words

Name = str | os.PathLike[str]

_PIXELS_PER_COMMAND = 2000


@dataclass(frozen=True)
class Exposure:
    """An image as it was read back from the FITS file at `path`."""

    data: NDArray[Any]
    header: dict[str, Any]
    path: Path


@dataclass(frozen=True)
class LiveFrame:
    """`info` has the keys that docs/interfaces.md lists for the live stream."""

    data: NDArray[Any]
    info: dict[str, Any]


def _word(value: object) -> str:
    if isinstance(value, list | tuple):
        return join_words([_word(item) for item in value])
    if value is None:
        return "none"
    return str(value)


class _Instrument:
    """It holds nothing open: each call is a command, and a refusal raises CommandError."""

    def __init__(self, name: str | None, target: str, instrument: str) -> None:
        self._name = name
        self._target = target
        self._instrument = instrument

    def _ask(self, *words: object, follow: bool = False) -> Generator[tuple[int, str], None, None]:
        return finder.ask(self._name, self._target, _word(words), follow)

    def _send(self, *words: object) -> str:
        with closing(self._ask(*words)) as replies:
            return finder.result(replies)

    def frames(self, timeout_s: float = 10.0) -> Iterator[LiveFrame]:
        """Live images. A slow reader skips some. NoAnswerError if none comes for `timeout_s`."""
        reader = LiveReader(finder.system_of(self._name, self._instrument), self._instrument)
        while True:
            latest = reader.follow(timeout_s)
            if latest is None:
                raise NoAnswerError(f"no image from {self._instrument} for {timeout_s:g} s")
            yield LiveFrame(*latest)


class Array(_Instrument):
    """One infrared array. Its methods are the verbs of `Acquire`."""

    def __init__(self, name: str | None, number: int) -> None:
        super().__init__(name, f"Acquire{number}", f"array{number}")

    def configure(self, **options: object) -> None:
        """The options of `Acquire configure`. Lists and tuples become Tcl lists."""
        words: list[object] = []
        for name, value in options.items():
            words += [f"-{name}", value]
        self._send("configure", *words)

    def settings(self) -> dict[str, str]:
        """Every option of `configure`, by its name without the dash."""
        words = split_words(self._send("cget"))
        return {name[1:]: value for name, value in zip(words[::2], words[1::2], strict=True)}

    def go(self) -> None:
        """Start a sequence, and return without waiting for it."""
        self._send("go")

    def wait(self) -> list[Path]:
        """The sequence's files; of a long sequence, the last 20."""
        replies = list(self._ask("wait"))
        finder.result(iter(replies))
        return [Path(text) for code, text in replies if code == wire.FILE]

    def stop(self) -> None:
        self._send("stop")

    def abort(self) -> None:
        """End the sequence at once. The arrays are then in ERROR until `Session.recover`."""
        self._send("abort")

    def expose(self, **options: object) -> Exposure:
        """Configure, go and wait, then read back the last image from its file."""
        self.configure(**options)
        settings = self.settings()
        kinds = [split_words(each)[0] for each in split_words(settings["destination"])]
        if "fitsfile" not in kinds:
            raise CommandError(
                "expose needs a fitsfile destination; use go and wait for the others"
            )
        self.go()
        for path in reversed(self.wait()):
            if not path.exists():
                raise CommandError(f"{path} was written, but cannot be seen from this host")
            # By descriptor, because cfitsio reads brackets in a name as instructions.
            with open(path, "rb") as file, fitsio.FITS(f"/proc/self/fd/{file.fileno()}") as fits:
                header = fits[0].read_header()
                if "CYCLE" in header or (settings["mode"] == "stream" and fits[0].has_data()):
                    return Exposure(
                        fits[0].read(), {key: header[key] for key in header if key}, path
                    )
        raise CommandError("the sequence wrote no image")


class Collection:
    """A collection that the camera has accepted. It goes on even if this program ends."""

    def __init__(self, replies: Generator[tuple[int, str], None, None]) -> None:
        finder.result(replies)
        self._files: Future[list[Path]] = Future()
        threading.Thread(target=self._follow, args=[replies], daemon=True).start()

    def wait(self, timeout_s: float | None = None) -> list[Path]:
        """The files, once they are on disk. If frames are missing, the last is a `.gaps.json`."""
        return self._files.result(timeout_s)

    def _follow(self, replies: Generator[tuple[int, str], None, None]) -> None:
        files = []
        try:
            for code, text in replies:
                if code == wire.FILE:
                    files.append(Path(text))
                elif code == wire.REFUSED:
                    raise CommandError(text)
        except (CommandError, NoAnswerError) as error:
            self._files.set_exception(error)
        else:
            self._files.set_result(files)


class Camera(_Instrument):
    """One camera of a station."""

    def __init__(self, name: str | None, number: int) -> None:
        super().__init__(name, f"camera{number}", f"camera{number}")

    def set(self, feature: str, value: float) -> None:
        """`shutter` is in seconds, and `gain` in dB."""
        self._send("setcamera", "cam_set", feature, value)

    def collect(
        self,
        output: Name,
        frames: int,
        *,
        skip: int = 0,
        start: float | None = None,
        pixels: list[tuple[int, int]] | None = None,
        debayer: bool = False,
    ) -> Collection:
        """A stack if there are `pixels` (1-based U, V); products if `output` is a directory; or
        else a raw file. `start` is an epoch. A relative path starts at data_dir."""
        stack: list[object] = [0]
        if pixels:
            stack = [len(pixels), "script", int(debayer)]
        if start is None:
            start = time.time()
        replies = self._ask("add", os.fspath(output), frames, skip, start, *stack, follow=True)
        collection = Collection(replies)
        if pixels:
            for at in range(0, len(pixels), _PIXELS_PER_COMMAND):
                pairs = pixels[at : at + _PIXELS_PER_COMMAND]
                self._send("pixlist", *(int(number) for pair in pairs for number in pair))
            self._send("pixlist")  # an empty one ends the list
        return collection

    def frames(self, timeout_s: float = 10.0) -> Iterator[LiveFrame]:
        self._send("openSHM")
        return super().frames(timeout_s)
