"""An array's settings as process variables. EPICS counts seconds, and Acquire milliseconds."""

from typing import Any

from pixelyard.actors.gateways.epics.variables import Kind, Plain
from pixelyard.protocol.commands.words import join_words, split_words

_MS_PER_S = 1000
# Each variable's option of `Acquire configure`, and its type.
ARRAY_SETTINGS: dict[str, tuple[str, Kind]] = {
    "AcquireTime": ("integrate", Plain.REAL),
    "ResetTime": ("rtime", Plain.REAL),
    "NumImages": ("exposures", Plain.INTEGER),
    "NumExposures": ("coadds", Plain.INTEGER),
    "NumReads": ("ndr", Plain.INTEGER),
    "NumBuffers": ("buffers", Plain.INTEGER),
    "ReadMode": ("mode", ("arc_s", "arc_d", "stream", "ramp")),
    "Subarray": ("subarray", Plain.TEXT),
    "Destination": ("destination", Plain.TEXT),
    "Sequence": ("sequence", Plain.TEXT),
    "Object": ("object", Plain.TEXT),
    "Dark": ("dark", Plain.TEXT),
    "Flat": ("flat", Plain.TEXT),
}


def configure_command(target: str, name: str, value: Any) -> str:
    """Return the `configure` command that sets a variable's option to `value`."""
    option, kind = ARRAY_SETTINGS[name]
    if kind is Plain.REAL:
        value *= _MS_PER_S
    return join_words([target, "configure", f"-{option}", str(value)])


def settings_in(cget_reply: str) -> dict[str, Any]:
    """Parse the reply to a bare `cget` into settings, by the names of their variables."""
    words = split_words(cget_reply)
    given = dict(zip(words[::2], words[1::2], strict=True))
    return {
        name: _from_word(kind, given[f"-{option}"])
        for name, (option, kind) in ARRAY_SETTINGS.items()
    }


def _from_word(kind: Kind, word: str) -> Any:
    if kind is Plain.REAL:
        return float(word) / _MS_PER_S
    if kind is Plain.INTEGER:
        return int(word)
    return word
