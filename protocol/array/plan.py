"""Sampling modes: each is a function from settings to scripts."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from pixelyard.protocol.array import router_scripts
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.headers import describes_calibration
from pixelyard.protocol.array.pattern import Pattern
from pixelyard.protocol.array.settings import MAX_RAMP_READS, Settings
from pixelyard.protocol.array.steps import Repeat, Step
from pixelyard.protocol.errors import CommandError

# The clocker waits when this many parts are still on their way to disk, so a slow destination
# delays the next exposure and never loses one.
MAX_PARTS_IN_FLIGHT = 3
_STREAM_PART_US = 200_000
_STREAM_PART_READS = 2000
_TOGETHER_GAP_S = 0.05


@dataclass(frozen=True)
class Part:
    """Scripts that are issued together, by stage. A sequence can stop between two parts."""

    scripts: dict[str, list[Step]]
    duration_s: float = 0.0
    reads: int = 0


@dataclass(frozen=True)
class Plan:
    """One `go`. `targets` are the destinations with their paths resolved.

    `settings` have been put `in_reads`. A controller that keeps its own time has a `pattern`.
    """

    settings: Settings
    read_us: int
    targets: dict[str, str]
    cards: list[Card] = field(default_factory=list)
    together_at: float | None = None
    pattern: Pattern | None = None

    @property
    def title(self) -> str:
        where = " and ".join(target or kind for kind, target in self.targets.items())
        return f"the sequence of {self.settings.exposures} exposures to {where}"

    @property
    def reads_per_cycle(self) -> int:
        """The reads that are used after one reset."""
        if self.settings.mode == "arc_d":
            return 2 * self.settings.ndr
        return self.settings.ndr * self.settings.frames

    @property
    def total_reads(self) -> int:
        return self.reads_per_cycle * self.settings.coadds * self.settings.exposures

    @property
    def raw_reads_per_exposure(self) -> int:
        """The reads of one exposure, with those that are discarded."""
        return (self.settings.discard + self.reads_per_cycle) * self.settings.coadds

    @property
    def cycle_s(self) -> float:
        """The time from one co-add's reset to the next."""
        resets = self.settings.resets - (self.pattern is None)
        return resets * self.read_us / 1e6 + self._reading_s

    @property
    def _reading_s(self) -> float:
        settings = self.settings
        if settings.mode == "ramp":
            discard_us = self._ramp_interval_us if settings.frames == 1 else self.read_us
            reads_us = settings.discard * discard_us + settings.frames * self.read_us
            return (settings.rtime + settings.integrate) / 1e3 + reads_us / 1e6
        if settings.mode == "arc_d":
            return (settings.rtime + settings.integrate) / 1e3 + (
                settings.discard + settings.ndr
            ) * self.read_us / 1e6
        return settings.integrate / 1e3 + settings.ndr * self.read_us / 1e6

    @property
    def total_s(self) -> float:
        """The clocking of the whole sequence, without any pauses between its exposures."""
        return self.settings.exposures * self.settings.coadds * self.cycle_s

    @property
    def shortest_integrate_us(self) -> int:
        """The time of the reads that must be made during the integration."""
        settings = self.settings
        if settings.mode == "arc_d":
            return settings.ndr * self.read_us
        if settings.mode == "ramp":
            return (settings.ndr - 1) * settings.frames * self.read_us
        return settings.discard * self.read_us

    @property
    def _ramp_interval_us(self) -> int:
        return round(self.settings.integrate * 1e3 / (self.settings.ndr - 1))

    def decodes(self, cube: bool) -> bool:
        """Whether pixels are delivered in rows and columns, and not in readout order."""
        if self.settings.decode == "auto":
            return not (cube and self.settings.subarray)
        return self.settings.decode == "on"

    def check_integrate(self) -> None:
        """Refuse an integration too short for the reads that must be made during it."""
        settings = self.settings
        if round(settings.integrate * 1e3) >= self.shortest_integrate_us:
            return
        cause = f"-discard {settings.discard}"
        if settings.mode in ("arc_d", "ramp"):
            cause = f"-ndr {settings.ndr}"
        if settings.frames > 1:
            cause += f" and -frames {settings.frames}"
        raise CommandError(
            f"-integrate {settings.integrate:.15g} ms is too short "
            f"for {cause} in {settings.mode}: "
            f"the minimum is {self.shortest_integrate_us / 1e3:.15g} ms"
        )

    def check(self) -> None:
        """Refuse settings that contradict each other."""
        self.check_integrate()
        self._check_sampling()
        self._check_destinations()

    def _check_sampling(self) -> None:
        settings = self.settings
        if settings.groups and settings.mode in ("arc_s", "stream"):
            raise CommandError(f"-mode {settings.mode} has no groups: give -groups 0")
        if settings.groups == 1 or (settings.groups > 2 and settings.mode == "arc_d"):
            raise CommandError("-groups must be 2 in arc_d, and 2 or more in a ramp")
        if settings.mode == "ramp" and settings.ndr < 2:
            raise CommandError("-mode ramp needs -ndr 2 or more")
        if settings.mode == "ramp" and settings.ndr * settings.coadds > MAX_RAMP_READS:
            raise CommandError(
                f"-ndr times -coadds is past the limit of {MAX_RAMP_READS} reads for a ramp"
            )
        if settings.buffers > settings.coadds:
            raise CommandError(f"-buffers {settings.buffers} needs at least that many -coadds")
        if settings.buffers > 1 and settings.mode in ("stream", "ramp"):
            raise CommandError(f"-mode {settings.mode} has one buffer")

    def _check_destinations(self) -> None:
        settings = self.settings
        if settings.keepraw and "ff" not in self.targets:
            raise CommandError("-keepraw needs a fitsfile destination")
        if "dhs" in self.targets and not settings.sequence:
            raise CommandError("the DHS destination needs a -sequence")
        if "dhs" in self.targets and settings.mode == "stream":
            raise CommandError("the DHS store takes no cubes")

    def opening(self) -> Part:
        """Return the part that goes first, which loads the dark and flat, and begins cubes."""
        router = router_scripts.load_dark_and_flat(self.settings)
        cubes: dict[str, list[Step]] = {
            kind: [self._open(kind), do.BeginCube(self.cards)] for kind in self._cube_targets()
        }
        clocker: list[Step] = [do.Sync()]
        if self.pattern:
            clocker.append(do.UsePattern(self.pattern))
        return Part({"clocker": clocker, "router": router, **cubes})

    def parts(self) -> Iterator[Part]:
        """Yield a part for each exposure; or, in a stream, for each fraction of a second."""
        if self.settings.mode == "stream":
            return self._stream()
        return map(self._exposure, range(self.settings.exposures))

    def closing(self) -> Part:
        """Return the part that follows the last one issued, even if the sequence was stopped."""
        cubes: dict[str, list[Step]] = {
            kind: [do.Drop(), do.OutCube(), do.Close()] for kind in self._cube_targets()
        }
        return Part({"clocker": [do.Background()], "router": [do.Drop()], **cubes})

    def _cube_targets(self) -> list[str]:
        if self.settings.mode != "stream":
            return []
        return [kind for kind in self.targets if kind != "ql"]

    def _open(self, kind: str) -> Step:
        return do.Open(self.targets[kind], prefix=kind == "ff")

    def _scans(self) -> list[Step]:
        """Return the clocker's steps after each reset."""
        settings = self.settings
        if settings.frames > 1:
            first = do.Scan(settings.rtime, settings.discard + settings.frames, self.read_us)
            rest_ms = (self._ramp_interval_us - (settings.frames - 1) * self.read_us) / 1e3
            later = do.Scan(rest_ms, settings.frames, self.read_us)
            return [first, Repeat(settings.ndr - 1, [later])]
        if settings.mode == "ramp":  # the discarded reads keep the ramp's own cadence
            return [
                do.Scan(settings.rtime, settings.discard + settings.ndr, self._ramp_interval_us)
            ]
        if settings.mode == "arc_d":
            pedestal = do.Scan(settings.rtime, settings.discard + settings.ndr, self.read_us)
            rest_ms = settings.integrate - (settings.ndr - 1) * self.read_us / 1e3
            return [pedestal, do.Scan(rest_ms, settings.ndr, self.read_us)]
        return self._scans_at_integrate(settings.ndr)

    def _scans_at_integrate(self, count: int) -> list[Step]:
        """Return scans for the discarded reads at once, and for `count` from `-integrate` on."""
        settings = self.settings
        if not settings.discard:
            return [do.Scan(settings.integrate, count, self.read_us)]
        rest_ms = settings.integrate - (settings.discard - 1) * self.read_us / 1e3
        return [do.Scan(0, settings.discard, self.read_us), do.Scan(rest_ms, count, self.read_us)]

    def _delivery(self, kind: str, cards: list[Card]) -> list[Step]:
        """Return a destination's steps for one image."""
        steps = [do.New(), self._open(kind)]
        if kind == "ql" or self.decodes(cube=False):
            steps.append(do.Decode())
        out = do.Out([*self.cards, *cards], self.settings.convert)
        return [*steps, out, do.Close(), do.Drop()]

    def _appending(self, reads: int, convert: do.Conversion) -> Step:
        if self.decodes(cube=True):
            return Repeat(reads, [do.New(), do.Decode(), do.Append(convert)])
        return Repeat(reads, [do.New(), do.Append(convert)])

    def _exposure(self, index: int) -> Part:
        settings = self.settings
        duration_s = settings.coadds * self.cycle_s
        start_s = self.together_at
        if start_s:
            start_s += index * (duration_s + _TOGETHER_GAP_S)
        clocker = self._cycles(do.Reset(at_s=start_s), self._scans(), settings.coadds)
        if settings.mode == "ramp":
            router = router_scripts.ramp_exposure(
                settings, [settings.ndr] * settings.coadds, list(self.targets)
            )
        else:
            router = router_scripts.summed_exposure(settings, list(self.targets))
        scripts = {"clocker": clocker, "router": router}
        for kind in self.targets:
            scripts[kind] = []
            for buffer in range(settings.buffers):
                scripts[kind] += self._delivery(kind, self._buffer_cards(index, buffer))
        if settings.keepraw:
            scripts["ff"] = self._with_raw_cube(scripts["ff"])
        return Part(scripts, duration_s, settings.coadds * self.reads_per_cycle)

    def _buffer_cards(self, exposure: int, buffer: int) -> list[Card]:
        its_coadds = range(buffer, self.settings.coadds, self.settings.buffers)
        return [
            Card("CO_ADDS", len(its_coadds), "co-adds summed"),
            Card("CYCLE", exposure + 1, "this exposure's place in the sequence"),
            Card("BUFFER", buffer + 1, "co-add buffer, counted from 1"),
            Card("BEAM", chr(ord("A") + buffer), "co-add buffer, as a letter"),
        ]

    def _with_raw_cube(self, deliveries: list[Step]) -> list[Step]:
        """Return FF's steps, with those that write the raw cube around them.

        The cube is finished last, because it is named after the result.
        """
        cards = [card for card in self.cards if not describes_calibration(card.key)]
        appending = self._appending(self.raw_reads_per_exposure, "NONE")
        cube = [self._open("ff"), do.BeginCube(cards), appending]
        return [*cube, *deliveries, do.OutCube(beside=True)]

    def _stream(self) -> Iterator[Part]:
        """Yield a stream's parts. Short cycles share one, and a long cycle takes several."""
        settings = self.settings
        reads_per_part = min(max(_STREAM_PART_US // self.read_us, 1), _STREAM_PART_READS)
        cycles_in_time = int(_STREAM_PART_US / 1e6 / self.cycle_s)
        cycles_per_part = max(min(cycles_in_time, reads_per_part // settings.ndr), 1)
        total_cycles = settings.coadds * settings.exposures
        cubes = self._cube_targets()
        reset = do.Reset(at_s=self.together_at)
        first_reads = min(settings.ndr, reads_per_part)
        scans = self._scans_at_integrate(first_reads)
        for done in range(0, total_cycles, cycles_per_part):
            cycles = min(cycles_per_part, total_cycles - done)
            clocker = self._cycles(reset, scans, cycles)
            reset = do.Reset(chained=True)
            router = router_scripts.streamed_reads(settings, settings.discard, first_reads, cubes)
            waits_s = cycles * settings.integrate / 1e3
            yield self._stream_part(
                clocker, [Repeat(cycles, router)], cycles * first_reads, waits_s
            )
            for read in range(first_reads, settings.ndr, reads_per_part):
                reads = min(reads_per_part, settings.ndr - read)
                clocker = [do.Scan(self.read_us / 1e3, reads, self.read_us)]
                router = router_scripts.streamed_reads(settings, 0, reads, cubes)
                yield self._stream_part(clocker, router, reads, 0)

    def _stream_part(
        self, clocker: list[Step], router: list[Step], reads: int, waits_s: float
    ) -> Part:
        scripts = {"clocker": clocker, "router": router}
        for kind in self._cube_targets():
            scripts[kind] = [self._appending(reads, self.settings.convert)]
        if "ql" in self.targets:  # a viewer needs only the latest read
            router.append(do.SendTo(["ql"]))
            scripts["ql"] = self._delivery("ql", [])
        return Part(scripts, waits_s + reads * self.read_us / 1e6, reads)

    def _cycles(self, first_reset: do.Reset, scans: list[Step], count: int) -> list[Step]:
        """Return the clocker's script for `count` co-adds' resets and scans, with no pause."""
        next_reset = do.Reset(chained=True)
        if self.settings.resets > 1 and not self.pattern:
            scans = [Repeat(self.settings.resets - 1, [next_reset]), *scans]
        return [first_reset, *scans, Repeat(count - 1, [next_reset, *scans])]
