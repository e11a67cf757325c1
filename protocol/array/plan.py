"""Sampling modes: each is a function from settings to scripts."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.settings import MAX_BUFFERS, Settings
from pixelyard.protocol.array.steps import USER_BUFFERS, Repeat, Step
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.fits_keys import Card

# Built-in modes have buffers of their own, so a `go` leaves a macro's buffers alone.
SUMS = USER_BUFFERS
DARK = SUMS + MAX_BUFFERS
FLAT = DARK + 1
ALL_BUFFERS = FLAT + 1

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
    """One `go`. `targets` are the destinations with their paths resolved."""

    settings: Settings
    read_us: int
    targets: dict[str, str]
    cards: list[Card] = field(default_factory=list)
    together_at: float | None = None

    @property
    def title(self) -> str:
        where = " and ".join(target or kind for kind, target in self.targets.items())
        return f"the sequence of {self.settings.exposures} exposures to {where}"

    @property
    def reads_per_cycle(self) -> int:
        return self.settings.ndr * (2 if self.settings.mode == "arc_d" else 1)

    @property
    def total_reads(self) -> int:
        return self.reads_per_cycle * self.settings.coadds * self.settings.exposures

    @property
    def cycle_s(self) -> float:
        """From one co-add's reset to the next."""
        s = self.settings
        waits_ms = s.integrate + (s.rtime if s.mode in ("arc_d", "ramp") else 0)
        return waits_ms / 1e3 + (1 if s.mode == "ramp" else s.ndr) * self.read_us / 1e6

    def decodes(self, cube: bool) -> bool:
        s = self.settings
        return s.decode == "on" or (s.decode == "auto" and not (cube and s.subarray))

    def check_integrate(self) -> None:
        s = self.settings
        reads = {"arc_d": s.ndr, "ramp": s.ndr - 1}.get(s.mode, 0)
        if round(s.integrate * 1e3) < reads * self.read_us:
            raise CommandError(
                f"-integrate {s.integrate:.15g} ms is too short for -ndr {s.ndr} in {s.mode}: "
                f"the minimum is {reads * self.read_us / 1e3:.15g} ms"
            )

    def check(self) -> None:
        """Refuse settings that contradict each other."""
        s = self.settings
        self.check_integrate()
        for wrong, why in (
            (s.mode == "ramp" and s.ndr < 2, "-mode ramp needs -ndr 2 or more"),
            (s.buffers > s.coadds, f"-buffers {s.buffers} needs at least that many -coadds"),
            (s.buffers > 1 and s.mode in ("stream", "ramp"), f"-mode {s.mode} has one buffer"),
            (s.keepraw and "ff" not in self.targets, "-keepraw needs a fitsfile destination"),
            ("dhs" in self.targets and not s.sequence, "the DHS destination needs a -sequence"),
            ("dhs" in self.targets and s.mode == "stream", "the DHS store takes no cubes"),
        ):
            if wrong:
                raise CommandError(why)

    def opening(self) -> Part:
        s = self.settings
        router: list[Step] = [do.Load(b) for b, name in ((DARK, s.dark), (FLAT, s.flat)) if name]
        if s.flat and s.dark:
            router += [do.New(0), do.From("add", DARK), do.Into("subtractfrom", FLAT)]
        if s.flat:
            router.append(do.Inverse(FLAT))
        cubes: dict[str, list[Step]] = {
            kind: [self._open(kind), do.BeginCube(self.cards)] for kind in self._cube_targets()
        }
        return Part({"clocker": [do.Sync()], "router": router, **cubes})

    def parts(self) -> Iterator[Part]:
        if self.settings.mode == "stream":
            return self._stream()
        return map(self._exposure, range(self.settings.exposures))

    def closing(self) -> Part:
        cubes: dict[str, list[Step]] = {
            kind: [do.Drop(), do.OutCube(), do.Close()] for kind in self._cube_targets()
        }
        return Part({"clocker": [do.Background()], "router": [do.Drop()], **cubes})

    def _cube_targets(self) -> list[str]:
        return [kind for kind in self.targets if self.settings.mode == "stream" and kind != "ql"]

    def _open(self, kind: str) -> Step:
        return do.Open(self.targets[kind], prefix=kind == "ff")

    def _scans(self) -> list[Step]:
        """The clocker's steps after each reset."""
        s = self.settings
        if s.mode == "ramp":
            return [do.Scan(s.rtime, s.ndr, round(s.integrate * 1e3 / (s.ndr - 1)))]
        if s.mode == "arc_d":
            rest_ms = s.integrate - (s.ndr - 1) * self.read_us / 1e3
            return [do.Scan(s.rtime, s.ndr, self.read_us), do.Scan(rest_ms, s.ndr, self.read_us)]
        return [do.Scan(s.integrate, s.ndr, self.read_us)]

    def _corrections(self) -> list[Step]:
        steps: list[Step] = [do.From("subtract", DARK)] if self.settings.dark else []
        return [*steps, do.From("multiplyby", FLAT)] if self.settings.flat else steps

    def _delivery(self, kind: str, cards: list[Card]) -> list[Step]:
        decode: list[Step] = [do.Decode()] if kind == "ql" or self.decodes(cube=False) else []
        out = do.Out([*self.cards, *cards], self.settings.convert)
        return [do.New(), self._open(kind), *decode, out, do.Close(), do.Drop()]

    def _appending(self, reads: int, convert: do.Conversion) -> Step:
        decode: list[Step] = [do.Decode()] if self.decodes(cube=True) else []
        return Repeat(reads, [do.New(), *decode, do.Append(convert)])

    def _exposure(self, index: int) -> Part:
        s = self.settings
        duration_s = s.coadds * self.cycle_s
        reads = s.coadds * self.reads_per_cycle
        at_s = self.together_at and self.together_at + index * (duration_s + _TOGETHER_GAP_S)
        clocker: list[Step] = [do.Reset(at_s=at_s), *self._scans()]
        clocker.append(Repeat(s.coadds - 1, [do.Reset(chained=True), *self._scans()]))
        scripts = {"clocker": clocker, "router": self._ramp() if s.mode == "ramp" else self._sums()}
        for kind in self.targets:
            scripts[kind] = []
            for buffer in range(s.buffers):
                cards = [
                    Card("CO_ADDS", len(range(buffer, s.coadds, s.buffers)), "co-adds summed"),
                    Card("CYCLE", index + 1, "this exposure's place in the sequence"),
                    Card("BUFFER", buffer + 1, "co-add buffer, counted from 1"),
                    Card("BEAM", chr(ord("A") + buffer), "co-add buffer, as a letter"),
                ]
                scripts[kind] += self._delivery(kind, cards)
        if s.keepraw:
            cube = [self._open("ff"), do.BeginCube(self.cards), self._appending(reads, "NONE")]
            scripts["ff"] = [*cube, *scripts["ff"], do.OutCube(beside=True)]
        return Part(scripts, duration_s, reads)

    def _read(self, use: Step) -> list[Step]:
        return [do.New(), do.SendTo(["ff"]), use] if self.settings.keepraw else [do.New(), use]

    def _sums(self) -> list[Step]:
        """The sum of co-adds of means is one exact sum of reads, divided once."""
        s = self.settings
        buffers = range(SUMS, SUMS + s.buffers)

        def cycle(buffer: int) -> Step:
            pedestal = Repeat(s.ndr, self._read(do.Into("subtractfrom", buffer)))
            signal = Repeat(s.ndr, self._read(do.Into("addto", buffer)))
            return Repeat(1, [pedestal, signal]) if s.mode == "arc_d" else signal

        rounds, extra = divmod(s.coadds, s.buffers)
        steps: list[Step] = [do.Flush(buffer) for buffer in buffers]
        steps += [
            Repeat(rounds, [cycle(buffer) for buffer in buffers]),
            *map(cycle, buffers[:extra]),
        ]
        for buffer in buffers:
            steps += [do.New(0), do.From("add", buffer), do.Divide(s.ndr), *self._corrections()]
            steps.append(do.SendTo(list(self.targets)))
        return steps

    def _ramp(self) -> list[Step]:
        s = self.settings
        later = Repeat(s.ndr - 1, self._read(do.RampRead(first=False)))
        return [
            Repeat(s.coadds, [*self._read(do.RampRead(first=True)), later]),
            do.RampResult(DARK if s.dark else None, FLAT if s.flat else None),
            do.SendTo(list(self.targets)),
        ]

    def _stream(self) -> Iterator[Part]:
        s = self.settings
        per_part = min(max(_STREAM_PART_US // self.read_us, 1), _STREAM_PART_READS)
        cycles_per_part = max(min(int(_STREAM_PART_US / 1e6 / self.cycle_s), per_part // s.ndr), 1)
        reset = do.Reset(at_s=self.together_at)
        first = min(s.ndr, per_part)
        for done in range(0, s.coadds * s.exposures, cycles_per_part):
            cycles = min(cycles_per_part, s.coadds * s.exposures - done)
            scan = do.Scan(s.integrate, first, self.read_us)
            clocker: list[Step] = [reset, scan, Repeat(cycles - 1, [do.Reset(chained=True), scan])]
            reset = do.Reset(chained=True)
            yield self._stream_part(clocker, cycles * first, cycles * s.integrate / 1e3)
            for read in range(first, s.ndr, per_part):
                reads = min(per_part, s.ndr - read)
                yield self._stream_part(
                    [do.Scan(self.read_us / 1e3, reads, self.read_us)], reads, 0
                )

    def _stream_part(self, clocker: list[Step], reads: int, waits_s: float) -> Part:
        cubes = self._cube_targets()
        router: list[Step] = [Repeat(reads, [do.New(), *self._corrections(), do.SendTo(cubes)])]
        scripts = {"clocker": clocker, "router": router}
        for kind in cubes:
            scripts[kind] = [self._appending(reads, self.settings.convert)]
        if "ql" in self.targets:  # a viewer needs only the latest read
            router.append(do.SendTo(["ql"]))
            scripts["ql"] = self._delivery("ql", [])
        return Part(scripts, waits_s + reads * self.read_us / 1e6, reads)
