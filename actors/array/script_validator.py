"""Bookkeeping of low-level commands, so that a mistake is refused before it is queued."""

from collections import Counter

from pixelyard.protocol.array import steps as do
from pixelyard.protocol.errors import CommandError


class ScriptValidator:
    """Counts the images promised to each stage against the NEWs that will claim them."""

    def __init__(self) -> None:
        self.has_scanned = False
        self.is_reset = False  # by a single reset, with no scan since
        self.pixels: int | None = None  # the router's image size, if it is not a scan's
        self._unclaimed: Counter[str] = Counter()
        self._has_image: set[str] = set()
        self._open = {"ql"}

    def enter(self, stage: str, step: do.Step) -> None:
        name = "IMAGE" if stage == "router" else stage.upper()
        needs_image = isinstance(
            step, do.Into | do.From | do.SendTo | do.Decode | do.Out | do.Append
        )
        if needs_image and stage not in self._has_image:
            raise CommandError(f"{name} has no image in hand: give {name} NEW first")
        if isinstance(step, do.Out | do.Map | do.Append) and stage not in self._open:
            raise CommandError(f"{name} is not open: give {name} OPEN first")
        if isinstance(step, do.Append) and stage not in ("ff", "fs"):
            raise CommandError(f"{name} takes no cubes")
        match step:
            case do.Scan(count=count):
                self._unclaimed["router"] += count
                self.has_scanned, self.is_reset = True, False
            case do.Reset(cadence):
                self.is_reset = cadence == 0
            case do.Iscan():
                self._unclaimed["router"] += 1
            case do.New(dummy):
                self._unclaimed[stage] -= dummy is None
                self._has_image.add(stage)
            case do.SendTo(destinations):
                self._unclaimed.update(destinations)
            case do.SetPixels() | do.UseArea() if stage == "router":
                self._has_image.discard(stage)
                self.pixels = step.pixels if isinstance(step, do.SetPixels) else None
            case do.Open():
                self._open.add(stage)
            case do.Close() if stage != "ql":
                self._open.discard(stage)

    def is_waiting(self, stage: str) -> bool:
        """Whether a stage's script will halt for an image that nobody has yet asked for."""
        return self._unclaimed[stage] < 0 or self._unclaimed["router"] < 0

    def stale(self) -> str | None:
        """Describe images that nothing will claim."""
        for stage, count in self._unclaimed.items():
            if count > 0:
                maker, name = ("SCAN", "IMAGE") if stage == "router" else ("SENDTO", stage.upper())
                return f"stale buffer in pipe: {count} {maker} without a matching {name} NEW"
        return None

    def check_fed(self) -> None:
        """Refuse to wait for a script that can never end."""
        for stage, count in self._unclaimed.items():
            if count < 0:
                name, need = (
                    ("IMAGE", "CLOCK SCAN") if stage == "router" else (stage, "IMAGE SENDTO")
                )
                raise CommandError(f"{-count} {name.upper()} NEW still waiting for a {need}")
