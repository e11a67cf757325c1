"""Cameras with their makers' habits, for `GigeServer`. Sensors are scaled down, for speed.

Each class says where its habits come from. They refuse a value that is out of range, off its
increment, locked or hidden, as a camera does. All speak GigE Vision, the USB Chameleon3 too.
"""

import queue
import struct
import time

import numpy as np

from support.gige_server import Node, now

ORDERS = {"RG": "RGGB", "GR": "GRBG", "GB": "GBRG", "BG": "BGGR"}
LEVELS = {"R": 0xC000, "G": 0x8000, "B": 0x4000}
AUTO = ("Off", "Once", "Continuous")


def choice(*names, **keys):
    entries = {name: at for at, name in enumerate(names)}
    return Node("Enumeration", **{"value": names[0], "entries": entries} | keys)


def fixed(value, kind="Integer"):
    return Node(kind, value, locked=True)


def depth(name):
    return int("".join(filter(str.isdigit, name)))


def sent_bits(name):
    if name.endswith("Packed"):
        return 12
    if name.endswith("p") or depth(name) == 8:
        return depth(name)
    return 16


def packed(samples, name):
    """One row's bytes, as the Pixel Format Naming Convention lays them out (from memory)."""
    bits = depth(name)
    if name.endswith("Packed"):
        even, odd, low = samples[0::2], samples[1::2], (1 << bits - 8) - 1
        triples = even >> bits - 8, even & low | (odd & low) << 4, odd >> bits - 8
        return np.stack(triples, 1).astype("u1").tobytes()
    if name.endswith("p"):
        stream = samples[:, None] >> np.arange(bits) & 1
        return np.packbits(stream.astype("u1"), bitorder="little").tobytes()
    return samples.astype("u1" if bits == 8 else "<u2").tobytes()


class Standard:
    """A colour camera by the Standard Features Naming Convention, from memory.

    `middles` has the true mid-exposure time of each frame, and `scene` what the sensor sees.
    """

    vendor, model = "Maker", "Standard"
    sensor, spare, size_step, offset_step = (96, 64), 0, 4, 1
    bayer, formats, adc_bits = "RG", ("Mono8", "Bayer8", "Bayer10p"), 10
    ticks_per_s, latch_per_s = 1_000_000_000, None
    latch = ("TimestampLatch", "TimestampLatchValue")
    shutter, rate, balance = "ExposureTime", "AcquisitionFrameRate", "BalanceRatio"
    flips, on_flip = ("ReverseX", "ReverseY"), "moves"  # or "renames", or "keeps"
    lines = ("Line0", "Line1")
    stamps_end, low_bits_in_16, padding = False, False, 0

    def __init__(self, **habits):
        vars(self).update(habits)
        self.born_s = time.time() - 500
        self.middles, self.triggers, self.due_s = [], queue.SimpleQueue(), None
        self.is_running = False
        self.nodes = {}
        self.add_picture()
        self.add_timing()
        self.add_exposure()
        self.customise()

    def customise(self):
        pass

    def __getitem__(self, name):
        return now(self.nodes[name].value) if name in self.nodes else None

    def __setitem__(self, name, value):
        self.nodes[name].value = value

    def is_auto(self, name):
        return lambda: self[name] not in ("Off", None)

    def add_picture(self):
        def running():
            return self.is_running

        nodes = self.nodes
        nodes["DeviceVendorName"] = Node("String", self.vendor)
        nodes["DeviceModelName"] = Node("String", self.model)
        for size, offset, most in zip(
            ("Width", "Height"), ("OffsetX", "OffsetY"), self.sensor, strict=True
        ):
            nodes[f"Sensor{size}"] = fixed(most + self.spare)
            nodes[f"{size}Max"] = fixed(lambda most=most: most // self["BinningVertical"])
            nodes[size] = Node("Integer", most, self.size_step, step=self.size_step, locked=running)
            nodes[size].high = lambda size=size, offset=offset: self[f"{size}Max"] - self[offset]
            nodes[offset] = Node("Integer", step=self.offset_step)
            nodes[offset].high = lambda size=size: self[f"{size}Max"] - self[size]
        nodes["BinningVertical"] = Node("Integer", 1, 1, 2, locked=running)
        names = [name.replace("Bayer", f"Bayer{each}") for name in self.formats for each in ORDERS]
        entries = {name: 1 << 24 | sent_bits(name) << 16 | at for at, name in enumerate(names)}
        nodes["PixelFormat"] = Node(
            "Enumeration", "Mono8", entries=entries, offered=self.offered_formats, locked=running
        )
        for flip in self.flips:
            nodes[flip] = Node("Boolean", locked=running, on_write=self.rename_format)
        nodes["PayloadSize"] = fixed(
            lambda: (
                (self["Width"] * sent_bits(self["PixelFormat"]) // 8 + self.padding)
                * self["Height"]
            )
        )
        nodes["BlackLevel"] = Node("Float", 1.0, 0, 12.5)

    def named_bayer(self):
        tile = np.array(list(ORDERS[self.bayer])).reshape(2, 2)
        if self.on_flip == "renames":
            tile = self.flipped(tile)
        return "".join(tile[0])

    def offered_formats(self):
        return [name.replace("Bayer", f"Bayer{self.named_bayer()}") for name in self.formats]

    def rename_format(self, _):
        if self["PixelFormat"].startswith("Bayer"):
            self["PixelFormat"] = f"Bayer{self.named_bayer()}{self['PixelFormat'][7:]}"

    def add_timing(self):
        nodes = self.nodes
        nodes["AcquisitionStart"] = Node("Command", on_write=lambda _: self.run(True))
        nodes["AcquisitionStop"] = Node("Command", on_write=lambda _: self.run(False))
        nodes["AcquisitionMode"] = choice("SingleFrame", "Continuous")
        nodes["TriggerSelector"] = choice("FrameStart")
        nodes["TriggerMode"] = choice("Off", "On")
        nodes["TriggerSource"] = choice(*self.lines, "Software")
        nodes["TriggerSoftware"] = Node("Command", on_write=lambda _: self.pulse("Software"))
        nodes[self.rate] = Node("Float", 5.0, 1, self.fastest_fps)
        command, result = self.latch
        nodes[result] = fixed(0)
        nodes[command] = Node("Command", on_write=self.latch_now)

    def latch_now(self, _):
        rate = self.ticks_per_s if self.latch_per_s is None else self.latch_per_s
        self[self.latch[1]] = round((time.time() - self.born_s) * rate)

    def add_exposure(self):
        nodes, ratios = self.nodes, {"Red": 1.5, "Blue": 2.0}
        for auto in ("ExposureAuto", "GainAuto", "BalanceWhiteAuto"):
            nodes[auto] = choice(*AUTO, value="Continuous")
        nodes[self.shutter] = Node("Float", 5000.0, 11, 3e7, locked=self.is_auto("ExposureAuto"))
        nodes["Gain"] = Node("Float", 0.0, 0, 47.99, locked=self.is_auto("GainAuto"))
        nodes["BalanceRatioSelector"] = choice("Red", "Blue")
        nodes[self.balance] = Node(
            "Float", lambda: ratios[self["BalanceRatioSelector"]], 0.25, 4,
            locked=self.is_auto("BalanceWhiteAuto"),
            on_write=lambda ratio: ratios.update({self["BalanceRatioSelector"]: ratio}),
        )  # fmt: skip
        self.ratios = ratios

    def fastest_fps(self):
        return min(100, 1e6 / (self[self.shutter] + 50))

    def fps(self):
        if self["AcquisitionFrameRateEnable"] == 0:
            return self.fastest_fps()
        return min(self[self.rate], self.fastest_fps())

    def is_triggered(self):
        return self["TriggerMode"] == "On"

    def run(self, is_running):
        self.is_running, self.due_s = is_running, None

    def pulse(self, source):
        if self.is_triggered() and self["TriggerSource"] == source:
            self.triggers.put(time.time())

    def flipped(self, picture):
        return picture[:: -1 if self["ReverseY"] else 1, :: -1 if self["ReverseX"] else 1]

    def scene(self):
        """Sixteen bits: each pixel's colour in the top two, and a texture below."""
        y, x = np.indices(self.sensor[::-1])
        return self.colours() + (x * 7 + y * 13) % 251 * 64

    def colours(self):
        tile = np.reshape([LEVELS[colour] for colour in ORDERS[self.bayer]], (2, 2))
        return np.tile(tile, (self.sensor[1] // 2, self.sensor[0] // 2))

    def image(self):
        name, picture = self["PixelFormat"], self.flipped(self.scene())
        if self.on_flip == "keeps":  # it starts one pixel further in
            picture = np.roll(picture, (-(self["ReverseY"] or 0), -(self["ReverseX"] or 0)), (0, 1))
        if name.startswith("Mono"):
            picture = picture & 0x3FFF | LEVELS["G"]
        picture = picture[self["OffsetY"] :, self["OffsetX"] :][: self["Height"], : self["Width"]]
        bits = min(depth(name), self.adc_bits)
        picture = picture >> 16 - bits
        if not (depth(name) == 16 and self.low_bits_in_16):
            picture = picture << depth(name) - bits
        return b"".join(packed(row, name) + b"\xff" * self.padding for row in picture)

    def next_opening_s(self, shutter_s):
        if self.is_triggered():
            return None if self.triggers.empty() else self.triggers.get()
        due_s = self.due_s or time.time()
        self.due_s = due_s
        if time.time() < due_s + shutter_s:
            return None
        self.due_s = due_s + 1 / self.fps()
        return due_s

    def next_frame(self):
        """Its number, its leader and its bytes, if one is due."""
        shutter_s = self[self.shutter] / 1e6
        opened_s = self.is_running and self.next_opening_s(shutter_s)
        if not opened_s:
            return None
        time.sleep(max(opened_s + shutter_s - time.time(), 0))
        self.middles.append(opened_s + shutter_s / 2)
        if self["AcquisitionMode"] == "SingleFrame":
            self.run(False)
        ticks = round((opened_s + shutter_s * self.stamps_end - self.born_s) * self.ticks_per_s)
        code = self.nodes["PixelFormat"].entries[self["PixelFormat"]]
        window = [self[name] for name in ("Width", "Height", "OffsetX", "OffsetY")]
        leader = struct.pack(">HHQ5IHH", 0, 1, ticks, code, *window, self.padding, 0)
        return len(self.middles) - 1, leader, self.image()


class Chameleon3(Standard):
    """From the dump of a CM3-U3-31S4C in klecknerlab/simple_pyspin, docs/cameras.

    That gives the formats, the autos that start on and lock or hide their features, the rate's
    switches and least value, a shutter limited by the rate, ReverseX alone, and `Timestamp`.
    From memory: the increments, a flip that renames the format, the stamp at the exposure's end.
    """

    vendor, model = "Point Grey Research", "Chameleon3 CM3-U3-31S4C"
    formats = (
        "Mono8", "Mono12Packed", "Mono12p", "Mono16",
        "Bayer8", "Bayer12p", "Bayer12Packed", "Bayer16",
    )  # fmt: skip
    size_step, offset_step, adc_bits = 16, 2, 12
    latch = ("TimestampLatch", "Timestamp")
    flips, on_flip, stamps_end = ("ReverseX",), "renames", True

    def customise(self):
        nodes = self.nodes
        nodes["AcquisitionFrameRateAuto"] = choice(*AUTO, value="Continuous")
        nodes["AcquisitionFrameRateEnabled"] = Node("Boolean", 1)
        nodes[self.rate].locked = self.is_auto("AcquisitionFrameRateAuto")
        nodes[self.rate].high = 100
        nodes[self.rate].on_write = self.fit_shutter
        nodes[self.shutter].high = self.longest_us
        nodes[self.balance].available = lambda: self["BalanceWhiteAuto"] == "Off"
        nodes["PixelColorFilter"] = choice(*(f"Bayer{each}" for each in ORDERS), locked=True)
        self["PixelColorFilter"] = lambda: f"Bayer{self.named_bayer()}"
        nodes["PixelDynamicRangeMax"] = fixed(0)

    def longest_us(self):
        return 1e6 / self[self.rate] - 110 if self["AcquisitionFrameRateEnabled"] else 3e7

    def fit_shutter(self, _):
        self[self.shutter] = min(self[self.shutter], self.longest_us())


class Blackfly(Chameleon3):
    """The Chameleon3's generation, on GigE.

    ros-drivers/flir_camera_driver issue 39 shows a BFLY-PGE-31S4C with no
    AcquisitionFrameRateEnable and a rate that starts locked. The latch and ticks are from memory.
    """

    model = "Blackfly BFLY-PGE-31S4C"
    formats = ("Mono8", "Mono12Packed", "Mono16", "Bayer8", "Bayer12Packed", "Bayer16")
    ticks_per_s, latch = 125_000_000, ("GevTimestampControlLatch", "GevTimestampValue")


class BlackflyS(Standard):
    """Aravis pull request 156 shows the Boolean AcquisitionFrameRateEnable, which starts false.

    Argus stations see ReverseY turn RGGB into GBRG. The rest is from memory.
    """

    vendor, model = "FLIR", "Blackfly S BFS-PGE-50S5C"
    formats = (
        "Mono8", "Mono16", "Bayer8", "Bayer16",
        "Bayer10p", "Bayer12p", "Bayer10Packed", "Bayer12Packed",
    )  # fmt: skip
    size_step, offset_step, adc_bits, spare = 8, 4, 12, 16
    on_flip, stamps_end = "renames", True

    def customise(self):
        nodes = self.nodes
        nodes["AcquisitionFrameRateEnable"] = Node("Boolean")
        nodes[self.rate].locked = lambda: not self["AcquisitionFrameRateEnable"]
        nodes["AcquisitionResultingFrameRate"] = fixed(self.fps, "Float")
        nodes["AdcBitDepth"] = choice("Bit12", "Bit10")
        nodes["TriggerOverlap"] = choice("Off", "ReadOut")
        nodes["TriggerSource"].locked = self.is_triggered
        nodes["GammaEnable"] = Node("Boolean")
        nodes["Gamma"] = Node("Float", 0.8, 0.25, 4, available=lambda: self["GammaEnable"])


class BaslerAce(Standard):
    """Basler's ace GigE manual (AW000893) gives GainRaw: 36 to 512, 20 log10(code / 32).

    Its manuals for the ace Camera Link and aviator give a Bayer order that flips leave alone.
    From memory: the Abs names, the ticks, the spare columns, and a rate accepted but not met.
    """

    vendor, model = "Basler", "acA2000-50gc"
    bayer, formats, adc_bits = "GR", ("Mono8", "Bayer8", "Bayer12", "Bayer12Packed"), 12
    size_step, offset_step, spare = 2, 2, 2
    ticks_per_s, latch = 125_000_000, ("GevTimestampControlLatch", "GevTimestampValue")
    shutter, rate, balance = "ExposureTimeAbs", "AcquisitionFrameRateAbs", "BalanceRatioAbs"
    on_flip, lines, low_bits_in_16 = "keeps", ("Line1",), True

    def customise(self):
        nodes = self.nodes
        del nodes["Gain"]
        nodes["GainRaw"] = Node("Integer", 36, 36, 512, locked=self.is_auto("GainAuto"))
        nodes["AcquisitionFrameRateEnable"] = Node("Boolean")
        nodes[self.rate].low, nodes[self.rate].high = 0.016, 1e6
        nodes["ResultingFrameRateAbs"] = fixed(self.fps, "Float")


class AlliedVision(Standard):
    """Names are from the Mako G-125C's own XML, in areaDetector/ADGenICam. It lists no flips.

    From memory: the formats, the trigger sources, odd offsets, and samples in the low bits.
    """

    vendor, model = "Allied Vision Technologies", "Mako G-125C"
    formats, adc_bits = ("Mono8", "Bayer8", "Bayer12Packed"), 12
    size_step, flips, low_bits_in_16 = 2, (), True
    latch = ("GevTimestampControlLatch", "GevTimestampValue")
    shutter, rate, balance = "ExposureTimeAbs", "AcquisitionFrameRateAbs", "BalanceRatioAbs"
    lines = ("Freerun", "Line1", "FixedRate")

    def customise(self):
        self.nodes["SensorBits"] = fixed(12)

    def is_triggered(self):
        return super().is_triggered() and self["TriggerSource"] not in ("Freerun", "FixedRate")

    def fps(self):
        is_free = self["TriggerMode"] == "On" and self["TriggerSource"] == "Freerun"
        return self.fastest_fps() if is_free else super().fps()


PROFILES = (Blackfly, BlackflyS, Chameleon3, BaslerAce, AlliedVision)
