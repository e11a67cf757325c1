"""Sampling modes: each is a function from settings to scripts."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from pixelyard.protocol.array import router_scripts
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.settings import MAX_RAMP_READS, Settings
from pixelyard.protocol.array.steps import Repeat, Step
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.fits_keys import Card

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
    def raw_reads_per_exposure(self) -> int:
        """With those that are discarded."""
        return (self.settings.discard + self.reads_per_cycle) * self.settings.coadds

    @property
    def cycle_s(self) -> float:
        """From one co-add's reset to the next."""
        s = self.settings
        if s.mode == "ramp":
            reads_us = s.discard * self._ramp_interval_us + self.read_us
            return (s.rtime + s.integrate) / 1e3 + reads_us / 1e6
        if s.mode == "arc_d":
            return (s.rtime + s.integrate) / 1e3 + (s.discard + s.ndr) * self.read_us / 1e6
        return s.integrate / 1e3 + s.ndr * self.read_us / 1e6

    @property
    def _ramp_interval_us(self) -> int:
        return round(self.settings.integrate * 1e3 / (self.settings.ndr - 1))

    def decodes(self, cube: bool) -> bool:
        s = self.settings
        return s.decode == "on" or (s.decode == "auto" and not (cube and s.subarray))

    def check_integrate(self) -> None:
        s = self.settings
        reads = {"arc_d": s.ndr, "ramp": s.ndr - 1}.get(s.mode, s.discard)
        cause = f"-ndr {s.ndr}" if s.mode in ("arc_d", "ramp") else f"-discard {s.discard}"
        if round(s.integrate * 1e3) < reads * self.read_us:
            raise CommandError(
                f"-integrate {s.integrate:.15g} ms is too short for {cause} in {s.mode}: "
                f"the minimum is {reads * self.read_us / 1e3:.15g} ms"
            )

    def check(self) -> None:
        """Refuse settings that contradict each other."""
        s = self.settings
        self.check_integrate()
        for wrong, why in (
            (s.mode == "ramp" and s.ndr < 2, "-mode ramp needs -ndr 2 or more"),
            (
                s.mode == "ramp" and s.ndr * s.coadds > MAX_RAMP_READS,
                f"-ndr times -coadds is past the limit of {MAX_RAMP_READS} reads for a ramp",
            ),
            (s.buffers > s.coadds, f"-buffers {s.buffers} needs at least that many -coadds"),
            (s.buffers > 1 and s.mode in ("stream", "ramp"), f"-mode {s.mode} has one buffer"),
            (s.keepraw and "ff" not in self.targets, "-keepraw needs a fitsfile destination"),
            ("dhs" in self.targets and not s.sequence, "the DHS destination needs a -sequence"),
            ("dhs" in self.targets and s.mode == "stream", "the DHS store takes no cubes"),
        ):
            if wrong:
                raise CommandError(why)

    def opening(self) -> Part:
        router = router_scripts.load_dark_and_flat(self.settings)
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
        if s.mode == "ramp":  # the discarded reads keep the ramp's own cadence
            return [do.Scan(s.rtime, s.discard + s.ndr, self._ramp_interval_us)]
        if s.mode == "arc_d":
            pedestal = do.Scan(s.rtime, s.discard + s.ndr, self.read_us)
            rest_ms = s.integrate - (s.ndr - 1) * self.read_us / 1e3
            return [pedestal, do.Scan(rest_ms, s.ndr, self.read_us)]
        return self._scans_at_integrate(s.ndr)

    def _scans_at_integrate(self, count: int) -> list[Step]:
        """Discarded reads at once after the reset, and then `count` from `-integrate` on."""
        s = self.settings
        if not s.discard:
            return [do.Scan(s.integrate, count, self.read_us)]
        rest_ms = s.integrate - (s.discard - 1) * self.read_us / 1e3
        return [do.Scan(0, s.discard, self.read_us), do.Scan(rest_ms, count, self.read_us)]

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
        if s.mode == "ramp":
            router = router_scripts.ramp_exposure(s, [s.ndr] * s.coadds, list(self.targets))
        else:
            router = router_scripts.summed_exposure(s, list(self.targets))
        scripts = {"clocker": clocker, "router": router}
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
            appending = self._appending(self.raw_reads_per_exposure, "NONE")
            raw_cards = [card for card in self.cards if card.key != "BUNIT"]
            cube = [self._open("ff"), do.BeginCube(raw_cards), appending]
            scripts["ff"] = [*cube, *scripts["ff"], do.OutCube(beside=True)]
        return Part(scripts, duration_s, reads)

    def _stream(self) -> Iterator[Part]:
        """Short cycles share a part, and a long one is split among several."""
        s = self.settings
        per_part = min(max(_STREAM_PART_US // self.read_us, 1), _STREAM_PART_READS)
        cycles_per_part = max(min(int(_STREAM_PART_US / 1e6 / self.cycle_s), per_part // s.ndr), 1)
        cubes = self._cube_targets()
        reset = do.Reset(at_s=self.together_at)
        first = min(s.ndr, per_part)
        scans = self._scans_at_integrate(first)
        for done in range(0, s.coadds * s.exposures, cycles_per_part):
            cycles = min(cycles_per_part, s.coadds * s.exposures - done)
            clocker = [reset, *scans, Repeat(cycles - 1, [do.Reset(chained=True), *scans])]
            reset = do.Reset(chained=True)
            router = router_scripts.streamed_reads(s, s.discard, first, cubes)
            waits_s = cycles * s.integrate / 1e3
            yield self._stream_part(clocker, [Repeat(cycles, router)], cycles * first, waits_s)
            for read in range(first, s.ndr, per_part):
                reads = min(per_part, s.ndr - read)
                clocker = [do.Scan(self.read_us / 1e3, reads, self.read_us)]
                router = router_scripts.streamed_reads(s, 0, reads, cubes)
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
