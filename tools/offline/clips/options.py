"""What `postproc` is asked to do with each recording, and what came of it."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class StackRequest:
    """`name` goes in the file's name. `source` is a pixel list, whose `pixels` are here.

    With no pixels, `source` is a site file and `name` is one of its instruments.
    """

    name: str
    source: str
    pixels: bytes = b""


@dataclass(frozen=True)
class ReprocessOptions:
    """An empty `directory` means beside each file, or inside a folder of images."""

    directory: str
    kinds: tuple[str, ...]
    png: bool
    quality: int
    split: bool
    camera: int | None
    order: str | None
    long_names: bool
    stacks: tuple[StackRequest, ...] = ()
    stack_format: str = "ras"
    debayer: bool = False
    fps: float | None = None
    start_s: float | None = None


@dataclass
class ReprocessOutcome:
    """What to tell the user about one recording. Each line of a warning or error names it."""

    lines: list[str] = field(default_factory=list)
    warning: str = ""
    error: str = ""
