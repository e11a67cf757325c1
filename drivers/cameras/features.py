"""The features of a camera that exists only in software."""

from pixelyard.drivers.cameras.interface import Setting, no_feature
from pixelyard.protocol.camera.description import Feature
from pixelyard.protocol.camera.station import IIDC_FEATURES

SHUTTER_CODES_PER_S = 10_000
GAIN_CODES_PER_DB = 60
UNITY_BALANCE = 64
_MAX_GAIN_DB = 36.0


class SoftFeatures:
    """All of IIDC's features can be set and read back, so that a station's files work unchanged."""

    def __init__(self, interval_s: float) -> None:
        self.features = {name: Feature(-1e9, 1e9, 0) for name in (*IIDC_FEATURES, "framerate")} | {
            "shutter": Feature(1e-6, interval_s, min(0.005, interval_s)),
            "gain": Feature(0, _MAX_GAIN_DB, 0),
            "whitebalancer": Feature(0, 1023, UNITY_BALANCE),
            "whitebalanceb": Feature(0, 1023, UNITY_BALANCE),
        }
        self._values = {name: feature.value for name, feature in self.features.items()}

    def get_feature(self, name: str) -> float:
        return self._values[self._known(name)]

    def set_feature(self, name: str, value: Setting) -> None:
        scale = {"shuttercode": SHUTTER_CODES_PER_S, "gaincode": GAIN_CODES_PER_DB}.get(name, 1)
        name = self._known(name.removesuffix("code"))
        if not isinstance(value, str):
            feature = self.features[name]
            self._values[name] = min(max(value / scale, feature.low), feature.high)

    def resync(self) -> None:
        pass

    def release_frame(self) -> None:
        pass

    def _known(self, name: str) -> str:
        if name not in self.features:
            raise no_feature(name)
        return name
