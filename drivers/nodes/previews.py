"""Small copies of a node's live images, which the controller puts in live streams of its own."""

import math
from collections.abc import Iterator

import numpy as np

from pixelyard.drivers.ipc.live import LiveReader, LiveWriter
from pixelyard.imaging.display import to_grey_or_rgb
from pixelyard.protocol.camera.description import NOT_BAYER
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.wire.nodes import Preview

SIDE = 320
_MAX_BYTES = 8 * SIDE * SIDE  # the widest pixel is a float64


class PreviewSource:
    """On a node: reads its instruments' live streams, from one thread."""

    def __init__(self, config: Config) -> None:
        self._readers = {name: LiveReader(config.name, name) for name in config.instruments()}

    def fresh(self) -> Iterator[Preview]:
        """Yield a preview for each instrument that has a new image."""
        for name, reader in self._readers.items():
            latest = reader.read()
            if latest is None:
                continue
            image, info = latest
            pixels = to_grey_or_rgb(image, info)
            step = math.ceil(max(pixels.shape) / SIDE)
            pixels = pixels[::step, ::step]
            if "format" in info:
                kind = "rgb" if pixels.ndim == 3 else "mono"
                info |= {"format": f"{kind}{8 * pixels.itemsize}", "bayer": NOT_BAYER}
            info |= {"shape": pixels.shape, "dtype": pixels.dtype.str, "preview_step": step}
            yield Preview(name, info, pixels.tobytes())


class PreviewStreams:
    """On the controller: owns a live stream for each instrument that has sent a preview."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._writers: dict[str, LiveWriter] = {}

    def publish(self, preview: Preview) -> None:
        """Put a preview in its stream. Raises FormatError if the pixels do not match `info`."""
        name = preview.instrument
        if name not in self._writers:
            self._writers[name] = LiveWriter(
                self._config.name, name, _MAX_BYTES, self._config.group
            )
        try:
            samples = np.frombuffer(preview.data, preview.info["dtype"])
            pixels = samples.reshape(preview.info["shape"])
            self._writers[name].publish(pixels, preview.info)
        except (KeyError, TypeError, ValueError) as error:
            raise FormatError(f"bad preview: {error}") from None
