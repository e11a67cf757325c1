"""The commands of the camera demon."""

import re

from pixelyard.protocol.camera.messages import MAX_SLOTS, MAX_STACK_PIXELS
from pixelyard.protocol.commands.grammar import (
    Arg,
    Command,
    Family,
    choice,
    real,
    switch,
    text,
    whole,
)

MAX_FRAMES = 2**31 - 1
AE_SPOTS = (
    "0 all, 1 centre, 2 lower left, 3 lower right, 4 lower centre, 5 upper left, 6 upper right, "
    "7 the central 200 by 200"
)

_LEVEL = whole(0, 65535)
_FLAG = Arg("on", switch)


def feature_name(word: str) -> str:
    """Return a feature's plain name: `FEATURE_WHITE_BALANCE` becomes `whitebalance`."""
    name = re.sub(r"^(dc1394_)?(my_)?feature_|[_ ]", "", word.lower())
    return {"shutterreal": "shutter", "gainreal": "gain"}.get(name, name)


def _numbers(high: int) -> Arg:
    return Arg("numbers", lambda words: [whole(0, high)(word) for word in words], [], rest=True)


CAMERA = Family(
    "camera",
    "camera",
    "A camera demon: `camera1 ping`, or `1 ping`. Replies are HOTM's.",
    (
        Command(
            "add",
            "Collect FRAMES frames, skipping SKIP between them, from the epoch START. PIXELS 0 "
            "writes a raw file, or image products if OUTPUT is a directory. Otherwise it writes a "
            "`.ras` or `.nc` stack of -PIXELS pixels from FILE, or of PIXELS pixels sent "
            "by `pixlist`. Any DEBAYER but 0 records de-Bayered intensities.",
            (
                Arg("output", text()),
                Arg("frames", whole(1, MAX_FRAMES)),
                Arg("skip", whole(0, 1_000_000)),
                Arg("start", real(-(2**32), 2**32 - 1)),
                Arg("pixels", whole(-MAX_STACK_PIXELS, MAX_STACK_PIXELS)),
                Arg("file", text(), ""),
                Arg("debayer", lambda word: word != "0", False),
            ),
        ),
        Command(
            "pixlist",
            "Add U V pairs to the stack that awaits them. With none, end the list.",
            (_numbers(65535),),
        ),
        Command("ping", "Reply `pong`."),
        Command("status", "Show the exposure settings and the slots."),
        Command("counters", "Show frames captured, and frames lost by cause."),
        Command("exit", "Finish the files in hand and stop this camera."),
        Command(
            "endAll", "End every active collection after one more frame. Later ones are not paused."
        ),
        Command(
            "cleanSlot",
            f"Remove the collection in SLOT, 0 to {MAX_SLOTS - 1}. What it has taken is kept.",
            (Arg("slot", whole(-(2**63), 2**63)),),
        ),
        Command("pauseRaw", "Suspend raw collections, and those added later, until `takeRaw`."),
        Command(
            "takeRaw",
            "Let raw collections take COUNT frames and then suspend them. -1 is no limit.",
            (Arg("count", whole(-1, MAX_FRAMES)),),
        ),
        Command("stopStack", "Suspend stacks, and those added later, until `goStack`."),
        Command("goStack", "Resume stacks."),
        Command(
            "autoShutter",
            "Keep the mean of every SKIPth pixel between LOW and HIGH, waiting HOLDOFF frames "
            "between changes. HIGH 0 turns it off.",
            (
                Arg("low", _LEVEL),
                Arg("high", _LEVEL),
                Arg("skip", whole(0, 2**30)),
                Arg("holdoff", whole(0, 100_000), 0),
            ),
        ),
        Command(
            "intLimit",
            "The longest shutter that auto-exposure will set.",
            (Arg("seconds", real(1e-6, 3600)),),
        ),
        Command(
            "maxGain", "The most gain that auto-exposure will set.", (Arg("db", real(0, 100)),)
        ),
        Command("noAutoWhenCollecting", "Hold the exposure during any collection.", (_FLAG,)),
        Command("noAutoOnStacks", "Hold the exposure during stacks.", (_FLAG,)),
        Command("AESpot", f"Meter on one region: {AE_SPOTS}.", (Arg("spot", whole(0, 7)),)),
        Command(
            "autoList",
            "Meter on these byte offsets into the frame. With none, go back to every SKIPth.",
            (_numbers(2**64 - 1),),
        ),
        Command(
            "setcamera",
            "Change a feature. ACTION is `cam_set`, `cam_scale`, `cam_add`, `cam_auto` or "
            "`cam_off`. `feature_shutter` is in seconds and `feature_gain` in dB.",
            (
                Arg("action", choice("cam_set", "cam_scale", "cam_add", "cam_auto", "cam_off")),
                Arg("feature", feature_name),
                Arg("value", real(-1e12, 1e12), None),
            ),
        ),
        Command(
            "feature",
            "Read a feature back from the camera, or set one by its GenICam name. Alone, show the "
            "settings that the camera was found to have.",
            (Arg("name", text(128), ""), Arg("value", text(128), None)),
        ),
        Command("masquerade", "Record NUMBER as this camera's.", (Arg("number", whole(0, 255)),)),
        Command("writePNG", "Write products as PNG, not JPEG.", (_FLAG,)),
        Command("doDump", "Accepted for HOTM's scripts. Products are made either way.", (_FLAG,)),
        Command("openSHM", "Share live frames."),
        Command("closeSHM", "Stop sharing live frames."),
        Command("lastSeen", "Reply with the last frame's time, and the camera's number."),
        Command("blockAverage", "Reply with the next frame's mean, less its first 100 samples."),
        Command(
            "offsetTest",
            "Reply with the next frame's largest step between column sums, and its column.",
        ),
        Command("dumpAutoList", "Write the metered offsets to the camera's log."),
        Command("dumpPixlist", "Write every stack's pixel list to the camera's log."),
        Command("flushLog", "Empty the camera's log."),
        Command("restart", "Close the camera and open it again."),
        Command("resync", "Tie the camera's clock to the system's again."),
    ),
)
