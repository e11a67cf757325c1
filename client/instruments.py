"""Arrays and cameras, as a script sees them."""

import itertools
import os
import threading
from collections.abc import Iterator
from concurrent import futures
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fitsio
from numpy.typing import ArrayLike, NDArray

from pixelyard.client import calls
from pixelyard.client.arguments import packed_pixels, word
from pixelyard.client.calls import Name
from pixelyard.client.local import transport_to
from pixelyard.client.transport import Replies, Transport
from pixelyard.drivers.ipc import finder
from pixelyard.protocol.array.commands import FILES_PER_REPLY
from pixelyard.protocol.camera.commands import feature_name
from pixelyard.protocol.commands.words import split_words
from pixelyard.protocol.errors import CommandError, NoAnswerError, PixelyardError
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire.remote import PIXEL


@dataclass(frozen=True)
class Exposure:
    """An image, as it was read back from its FITS file."""

    data: NDArray[Any]  # the primary HDU's pixels
    header: dict[str, Any]  # its items by keyword, such as header["EXPTIME"]
    path: Path  # of the file, on the array's node


@dataclass(frozen=True)
class LiveFrame:
    """One image of an instrument's live stream."""

    data: NDArray[Any]  # the pixels
    info: dict[str, Any]  # the live stream's keys, as in docs/reference/interfaces.md


class _Instrument:
    """What arrays and cameras have in common.

    It holds nothing open: each call is a command, and a refusal raises CommandError.
    """

    def __init__(self, name: str | Transport | None, target: str, instrument: str) -> None:
        self._transport = transport_to(name)
        self._target = target
        self._instrument = instrument

    def __repr__(self) -> str:
        return f"<{self._instrument} of {self._transport}>"

    def _run(self, *words: object, timeout_s: float | None = None) -> tuple[str, list[Path]]:
        return calls.run(self._transport, f"{self._target} {word(words)}", timeout_s)

    def _send(self, *words: object) -> str:
        return self._run(*words)[0]

    def frames(self, timeout_s: float = 10.0) -> Iterator[LiveFrame]:
        """Yield live images. A slow reader skips some.

        Raises NoAnswerError if none comes for `timeout_s`.
        """
        for image in self._transport.frames(self._instrument, calls.checked_timeout(timeout_s)):
            yield LiveFrame(*image)
        raise NoAnswerError(f"no image from {self._instrument} for {timeout_s:g} s")

    def download(self, path: Name, to: Name = ".") -> Path:
        """Copy a file from this instrument's node, as `Session.download` does."""
        totals = self._transport.report()["totals"]
        if self._instrument not in totals:
            raise CommandError(f"no {self._instrument} is configured")
        return calls.download(self._transport, path, to, totals[self._instrument]["node"])


class Array(_Instrument):
    """One infrared array. Its methods are the verbs of `Acquire`."""

    def __init__(self, name: str | Transport | None, number: int) -> None:
        super().__init__(name, f"Acquire{number}", f"array{number}")

    def configure(self, **options: object) -> None:
        """Set options of `Acquire configure`. Lists, tuples and arrays become Tcl lists."""
        words: list[object] = []
        for name, value in options.items():
            words += [f"-{name}", value]
        self._send("configure", *words)

    def settings(self) -> dict[str, str]:
        """Return every option of `configure`, by its name without the dash."""
        words = split_words(self._send("cget"))
        return {name[1:]: value for name, value in zip(words[::2], words[1::2], strict=True)}

    def go(self) -> None:
        """Start a sequence, and return without waiting for it."""
        self._send("go")

    def wait(self, timeout_s: float | None = None) -> list[Path]:
        """Wait for the sequence to end, and return all its files.

        After a TimeoutError, the sequence still goes on.
        """
        _, latest = self._run("wait", timeout_s=timeout_s)
        if len(latest) < FILES_PER_REPLY:
            return latest
        files = self._files()
        if files[-len(latest) :] != latest:
            raise CommandError("another sequence began before this one's files had been listed")
        return files

    def latest(self) -> Path:
        """Return the last image file of the last sequence that has ended."""
        images = [path for path in self._files() if not path.name.endswith("_raw.fits")]
        if not images:
            raise CommandError(f"{self._instrument} has no image yet")
        return images[-1]

    def _files(self) -> list[Path]:
        files: list[Path] = []
        for number in itertools.count(1):
            page = split_words(self._send("files", number))
            files += map(Path, page)
            if len(page) < FILES_PER_REPLY:
                break
        return files

    def stop(self) -> None:
        """Deliver the exposure in hand, and take no more."""
        self._send("stop")

    def abort(self) -> None:
        """End the sequence at once. The arrays are then in ERROR until `Session.recover`."""
        self._send("abort")

    def expose(self, *, timeout_s: float | None = None, **options: object) -> Exposure:
        """Configure, go and wait, then read back the last image from its file."""
        calls.checked_timeout(timeout_s)
        self.configure(**options)
        settings = self.settings()
        kinds = [split_words(each)[0] for each in split_words(settings["destination"])]
        if "fitsfile" not in kinds:
            raise CommandError(
                "expose needs a fitsfile destination; use go and wait for the others"
            )
        self.go()
        for path in reversed(self.wait(timeout_s)):
            with (
                self._transport.opened(path, self._instrument) as file,
                # By descriptor, because cfitsio reads brackets in a name as instructions.
                fitsio.FITS(f"/proc/self/fd/{file.fileno()}") as fits,
            ):
                header = fits[0].read_header()
                if "CYCLE" in header or (settings["mode"] == "stream" and fits[0].has_data()):
                    return Exposure(
                        fits[0].read(), {key: header[key] for key in header if key}, path
                    )
        raise CommandError("the sequence wrote no image")


class Collection:
    """A collection that the camera has accepted. It goes on even if this program ends."""

    def __init__(self, replies: Replies) -> None:
        try:
            finder.result(replies)
        except CommandError:
            replies.close()
            raise
        self._files: futures.Future[list[Path]] = futures.Future()
        threading.Thread(target=self._follow, args=[replies], daemon=True).start()

    def wait(self, timeout_s: float | None = None) -> list[Path]:
        """Wait until the files are on disk, and return them.

        If frames are missing, the last is a `.gaps.json`.
        """
        if not futures.wait([self._files], calls.checked_timeout(timeout_s)).done:
            raise TimeoutError(f"the collection has not ended after {timeout_s:g} s")
        return self._files.result()

    def _follow(self, replies: Replies) -> None:
        files = []
        try:
            for code, text in replies:
                if code == wire.FILE:
                    files.append(Path(text))
                elif code == wire.REFUSED:
                    raise CommandError(text)
        except PixelyardError as error:
            self._files.set_exception(error)
        else:
            self._files.set_result(files)
        finally:
            replies.close()


class Camera(_Instrument):
    """One camera of a station."""

    def __init__(self, name: str | Transport | None, number: int) -> None:
        super().__init__(name, f"camera{number}", f"camera{number}")

    def set(self, feature: str, value: float) -> None:
        """Set a feature. `shutter` is in seconds, and `gain` in dB."""
        self._send("setcamera", "cam_set", feature, value)

    def get(self, feature: str) -> float:
        """Return what the camera says that a feature is now, in the units of `set`."""
        if not feature_name(feature):
            raise CommandError("a feature's name is needed")
        text = self._send("feature", feature_name(feature))
        try:
            return float(text)
        except ValueError:
            raise CommandError(f"{feature} is {text}, which is not a number") from None

    def collect(
        self,
        output: Name,
        frames: int,
        *,
        skip: int = 0,
        start: float | None = None,
        pixels: ArrayLike | None = None,
        debayer: bool = False,
    ) -> Collection:
        """Schedule a collection, and return once the camera has accepted it.

        It is a stack if there are `pixels` (1-based U, V), products if `output` is a directory, and
        otherwise a raw file. `start` is an epoch. A relative path starts at data_dir.
        """
        if start is None:
            start = 0  # the past means now, and by the camera's clock
        packed = b""
        stack: list[object] = [0]
        if pixels is not None:
            packed = packed_pixels(pixels)
            stack = [len(packed) // PIXEL.size, "script", int(debayer)]
        command = word([self._target, "add", os.fspath(output), frames, skip, start, *stack])
        return Collection(self._transport.collect(command, packed))

    def frames(self, timeout_s: float = 10.0) -> Iterator[LiveFrame]:
        """Have the camera share its frames, and yield them. A slow reader skips some.

        Raises NoAnswerError if none comes for `timeout_s`.
        """
        self._send("openSHM")
        return super().frames(timeout_s)
