"""Small copies of a node's live images, which the controller puts in live streams of its own."""

from collections.abc import Iterator

import numpy as np

from pixelyard.drivers.ipc.live import LiveReader, LiveWriter
from pixelyard.imaging.display import to_grey_or_rgb
from pixelyard.protocol.camera.description import NOT_BAYER
from pixelyard.protocol.config import Config
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.nodes import Preview

SIDE = 320


class PreviewSource:
    def __init__(self, config: Config) -> None:
        self._readers = {name: LiveReader(config.name, name) for name in config.instruments()}

    def fresh(self) -> Iterator[Preview]:
        for name, reader in self._readers.items():
            if got := reader.read():
                pixels, info = to_grey_or_rgb(*got), got[1]
                step = -(-max(pixels.shape) // SIDE)
                pixels = pixels[::step, ::step]
                if "format" in info:
                    kind = "rgb" if pixels.ndim == 3 else "mono"
                    info |= {"format": f"{kind}{8 * pixels.itemsize}", "bayer": NOT_BAYER}
                info |= {"shape": pixels.shape, "dtype": pixels.dtype.str, "preview_step": step}
                yield Preview(name, info, pixels.tobytes())


class PreviewStreams:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._writers: dict[str, LiveWriter] = {}

    def publish(self, preview: Preview) -> None:
        c, name = self._config, preview.instrument
        if name not in self._writers:
            self._writers[name] = LiveWriter(c.name, name, 8 * SIDE * SIDE, c.group)
        try:
            pixels = np.frombuffer(preview.data, preview.info["dtype"]).reshape(
                preview.info["shape"]
            )
            self._writers[name].publish(pixels, preview.info)
        except (KeyError, TypeError, ValueError) as error:
            raise FormatError(f"bad preview: {error}") from None
