"""Checks low-level commands as they come, so that a mistake is refused before it is queued."""

from collections import Counter

from pixelyard.protocol.array import steps as do
from pixelyard.protocol.errors import CommandError

_NEEDS_IMAGE = do.Into | do.From | do.SendTo | do.Decode | do.Out | do.Append
_NEEDS_OPEN = do.Out | do.Map | do.Append


def _object_name(stage: str) -> str:
    if stage == "router":
        return "IMAGE"
    return stage.upper()


class ScriptValidator:
    """Counts the images promised to each stage against the NEWs that will claim them.

    A step that it refuses changes nothing.
    """

    def __init__(self) -> None:
        self.has_scanned = False
        self.is_reset = False  # by a single reset, with no scan since
        self.pixels: int | None = None  # the router's image size, if it is not a scan's
        self._unclaimed: Counter[str] = Counter()
        self._has_image: set[str] = set()
        self._open = {"ql"}
        self._not_put_out: set[str] = set()  # destinations whose image in hand has gone nowhere
        self._in_cube: set[str] = set()
        self._dropped: Counter[str] = Counter()

    @property
    def has_images_on_their_way(self) -> bool:
        """Whether a later command may still put one in a file."""
        is_unclaimed = any(self._unclaimed[kind] > 0 for kind in do.DESTINATIONS)
        return is_unclaimed or bool(self._in_cube or self._not_put_out & self._open)

    def take_dropped(self) -> dict[str, int]:
        """Count the images that each destination took and never put out, since the last call."""
        closed = self._not_put_out - self._open
        self._not_put_out -= closed
        dropped, self._dropped = self._dropped + Counter(closed), Counter()
        return dict(dropped)

    def enter(self, stage: str, step: do.Step) -> None:
        """Take note of a step that is about to be queued, or raise CommandError."""
        self._check(stage, step)
        if stage == "clocker":
            self._enter_clocker_step(step)
        else:
            self._enter_image_step(stage, step)
        if stage in do.DESTINATIONS and stage != "ql":
            self._follow_image_in_hand(stage, step)

    def is_waiting(self, stage: str) -> bool:
        """Whether a stage's script will halt for an image that nobody has yet asked for."""
        return self._unclaimed[stage] < 0 or self._unclaimed["router"] < 0

    def stale(self) -> str | None:
        """Describe images that nothing will claim."""
        for stage, count in self._unclaimed.items():
            if count > 0:
                maker = "SCAN" if stage == "router" else "SENDTO"
                missing = f"{_object_name(stage)} NEW"
                return f"stale buffer in pipe: {count} {maker} without a matching {missing}"
        return None

    def check_fed(self) -> None:
        """Refuse to wait for a script that can never end."""
        for stage, count in self._unclaimed.items():
            if count < 0:
                maker = "CLOCK SCAN" if stage == "router" else "IMAGE SENDTO"
                raise CommandError(
                    f"{-count} {_object_name(stage)} NEW still waiting for a {maker}"
                )

    def _check(self, stage: str, step: do.Step) -> None:
        name = _object_name(stage)
        if isinstance(step, _NEEDS_IMAGE) and stage not in self._has_image:
            raise CommandError(f"{name} has no image in hand: give {name} NEW first")
        if isinstance(step, _NEEDS_OPEN) and stage not in self._open:
            raise CommandError(f"{name} is not open: give {name} OPEN first")
        if isinstance(step, do.Append) and stage not in ("ff", "fs"):
            raise CommandError(f"{name} takes no cubes")

    def _follow_image_in_hand(self, stage: str, step: do.Step) -> None:
        match step:
            case do.New():
                if stage in self._not_put_out:
                    self._dropped[stage] += 1
                self._not_put_out.add(stage)
            case do.Out():
                self._not_put_out.discard(stage)
            case do.Append():
                self._not_put_out.discard(stage)
                self._in_cube.add(stage)
            case do.Open() | do.Close():
                self._in_cube.discard(stage)

    def _enter_clocker_step(self, step: do.Step) -> None:
        match step:
            case do.Scan(count=count):
                self._unclaimed["router"] += count
                self.has_scanned = True
                self.is_reset = False
            case do.Iscan():
                self._unclaimed["router"] += 1
            case do.Reset(cadence):
                self.is_reset = cadence == 0

    def _enter_image_step(self, stage: str, step: do.Step) -> None:
        match step:
            case do.New(dummy):
                self._has_image.add(stage)
                if dummy is None:
                    self._unclaimed[stage] -= 1
            case do.SendTo(destinations):
                self._unclaimed.update(destinations)
            case do.SetPixels(pixels):
                self._has_image.discard(stage)
                self.pixels = pixels
            case do.UseArea() if stage == "router":
                self._has_image.discard(stage)
                self.pixels = None
            case do.Open():
                self._open.add(stage)
            case do.Close() if stage != "ql":
                self._open.discard(stage)
