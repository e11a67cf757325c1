"""SAOImage DS9, through XPA's own command."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from pixelyard.drivers.files.fits_write import Hdu, write_fits
from pixelyard.imaging.display import to_grey_or_rgb
from pixelyard.protocol.config import Ds9Config
from pixelyard.protocol.errors import ConfigError, DeviceError, explain
from pixelyard.protocol.fits_keys import STRUCTURAL, Card

_TIMEOUT_S = 10


class Ds9:
    """Shows images by running `xpaset`, which blocks the caller. A failure is a DeviceError."""

    def __init__(self, config: Ds9Config) -> None:
        if not shutil.which("xpaset"):
            raise ConfigError("[ds9] needs xpaset: apt install xpa-tools")
        self._config = config

    def show(self, frame: int, image: NDArray[Any], header: dict[str, Any]) -> None:
        cards = [Card(key, value) for key, value in header.items() if not STRUCTURAL.fullmatch(key)]
        try:
            with tempfile.TemporaryDirectory() as directory:
                path = Path(directory, "ql.fits")
                write_fits(path, [Hdu(to_grey_or_rgb(image, {}), cards)])
                self._set(b"", "frame", str(frame))
                self._set(path.read_bytes(), "fits")
        except (OSError, subprocess.TimeoutExpired) as error:
            raise DeviceError(f"DS9: {explain(error)}") from None

    def _set(self, data: bytes, *words: str) -> None:
        command = ["xpaset"]
        if not data:
            command.append("-p")  # do not read standard input
        result = subprocess.run(
            [*command, self._config.target, *words],
            input=data,
            capture_output=True,
            timeout=_TIMEOUT_S,
            env=os.environ | {"XPA_METHOD": self._config.method},
        )
        if result.returncode:
            raise DeviceError(f"DS9: {result.stderr.decode(errors='replace').strip()}")
