"""SAOImage DS9, through XPA's own commands."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from pixelyard.drivers.formats.fits.fits_write import Hdu, write_fits
from pixelyard.imaging.display import to_grey_or_rgb
from pixelyard.protocol.array.fits_keys import STRUCTURAL, Card
from pixelyard.protocol.config.system import Ds9Config
from pixelyard.protocol.errors import ConfigError, DeviceError, explain

_TIMEOUT_S = 10


class Ds9:
    """Shows images through XPA's commands, which block the caller. A failure is a DeviceError."""

    def __init__(self, config: Ds9Config) -> None:
        if not (shutil.which("xpaset") and shutil.which("xpaget")):
            raise ConfigError("[ds9] needs xpaset and xpaget: apt install xpa-tools")
        self._config = config

    def show(self, frame: int, image: NDArray[Any], header: dict[str, Any]) -> None:
        """Replace a frame's image. The view stays, but one of another size is centred."""
        cards = [Card(key, value) for key, value in header.items() if not STRUCTURAL.fullmatch(key)]
        pixels = to_grey_or_rgb(image, {})
        try:
            with tempfile.TemporaryDirectory() as directory:
                path = Path(directory, "ql.fits")
                write_fits(path, [Hdu(pixels, cards)])
                self._set("frame", str(frame))
                self._load(path.read_bytes(), f"{pixels.shape[1]} {pixels.shape[0]}")
        except (OSError, subprocess.TimeoutExpired) as error:
            raise DeviceError(f"DS9: {explain(error)}") from None

    def _load(self, fits: bytes, size: str) -> None:
        """Load an image into the frame, keeping the pan only if its size is unchanged.

        DS9 keeps the zoom, scale and colour map by itself. If it always kept the pan too, it would
        show the corner of an empty frame's first image.
        """
        users_choice = "yes" if "yes" in self._get("preserve", "pan") else "no"
        wanted = "yes" if size in self._get("fits", "size") else "no"
        self._set("preserve", "pan", wanted)
        try:
            self._run(["xpaset", self._config.target, "fits"], fits)
        finally:
            self._set("preserve", "pan", users_choice)

    def _get(self, *words: str) -> list[str]:
        """Return the answer of each DS9 that has the name."""
        answers = self._run(["xpaget", self._config.target, *words])
        return [line.strip() for line in answers.splitlines()]

    def _set(self, *words: str) -> None:
        self._run(["xpaset", "-p", self._config.target, *words])

    def _run(self, command: list[str], data: bytes = b"") -> str:
        result = subprocess.run(
            command,
            input=data,
            capture_output=True,
            timeout=_TIMEOUT_S,
            env=os.environ | {"XPA_METHOD": self._config.method},
        )
        if result.returncode:
            raise DeviceError(f"DS9: {result.stderr.decode(errors='replace').strip()}")
        return result.stdout.decode(errors="replace")
