"""The features of a camera that exists only in software."""

from msgspec.structs import replace

from pixelyard.drivers.cameras.interface import Setting, no_feature
from pixelyard.protocol.camera.description import Description, Feature
from pixelyard.protocol.station.camera_table import IIDC_FEATURES

SHUTTER_CODES_PER_S = 10_000
GAIN_CODES_PER_DB = 60
UNITY_BALANCE = 64
_MAX_GAIN_DB = 36.0
_LEAST_FPS = 0.001
_MOST_FPS = 100_000.0


class SoftFeatures:
    """The features that the simulated and replayed cameras share.

    All of IIDC's features can be set and read back, so that a station's files work unchanged.
    """

    _description: Description  # as it was opened

    def __init__(self, fps: float) -> None:
        self.features = {name: Feature(-1e9, 1e9, 0) for name in IIDC_FEATURES} | {
            "framerate": Feature(_LEAST_FPS, _MOST_FPS, fps),
            "shutter": Feature(1e-6, 1 / fps, min(0.005, 1 / fps)),
            "gain": Feature(0, _MAX_GAIN_DB, 0),
            "whitebalancer": Feature(0, 1023, UNITY_BALANCE),
            "whitebalanceb": Feature(0, 1023, UNITY_BALANCE),
        }
        self._values = {name: feature.value for name, feature in self.features.items()}

    @property
    def fps(self) -> float:
        return self._values["framerate"]

    def describe(self) -> Description:
        return replace(self._description, interval_s=1 / self.fps, features=self.features)

    def get_feature(self, name: str) -> float:
        return self._values[self._known(name)]

    def set_feature(self, name: str, value: Setting) -> None:
        scale = {"shuttercode": SHUTTER_CODES_PER_S, "gaincode": GAIN_CODES_PER_DB}.get(name, 1)
        name = self._known(name.removesuffix("code"))
        if not isinstance(value, str):
            feature = self.features[name]
            self._values[name] = min(max(value / scale, feature.low), feature.high)
        if name == "framerate":
            shutter = replace(self.features["shutter"], high=1 / self.fps)
            self.features = self.features | {"shutter": shutter}
            self._values["shutter"] = min(self._values["shutter"], shutter.high)

    def resync(self) -> None:
        pass

    def release_frame(self) -> None:
        pass

    def _known(self, name: str) -> str:
        if name not in self.features:
            raise no_feature(name)
        return name
