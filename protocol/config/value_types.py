"""The types and ranges of configuration values."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Port = Annotated[int, Meta(ge=1, le=65535)]
Number = Annotated[int, Meta(ge=1, le=255)]
Seed = Annotated[int, Meta(ge=0, le=2**32 - 1)]
Side = Annotated[int, Meta(ge=16, le=16384)]
Offset = Annotated[int, Meta(ge=0, le=16384)]
Volts = Annotated[float, Meta(ge=-1000, le=1000)]
Rate = Annotated[float, Meta(ge=0.001, le=100_000)]
Format7 = Annotated[int, Meta(ge=0, le=7)]
Window = tuple[Offset, Offset, Side, Side]
Text = Annotated[str, Meta(max_length=1024, pattern=r"\A[^\x00]*\Z")]
Label = Annotated[str, Meta(max_length=64, pattern=r"\A[^\x00-\x1f]*\Z")]
PixelFormat = Literal["mono8", "mono16", "rgb8", "rgb16", "yuv422", "yuv444"]
Trace = Literal[
    "auto", "camera", "commands", "features", "frames", "memory", "times",
    "commandline", "debug", "files", "lookups", "mapping", "parameters",
]  # fmt: skip
MAX_LINEARITY_TERMS = 12
Positive = Annotated[float, Meta(gt=0, le=1e6)]
Level = Annotated[float, Meta(ge=-1e12, le=1e12)]
FileName = Annotated[str, Meta(min_length=1, max_length=1024, pattern=r"\A[^\x00]*\Z")]
Polynomial = Annotated[tuple[Level, ...], Meta(min_length=2, max_length=MAX_LINEARITY_TERMS)]
ReferenceStep = Literal["outputs", "odd_even", "rows"]

NODE_NAME = r"\A[A-Za-z0-9_-]{1,24}\Z"


class Table(Struct, frozen=True, forbid_unknown_fields=True):
    """A TOML table. It cannot be changed, and an unknown key is an error."""
