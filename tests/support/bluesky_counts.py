"""`bluesky_counts.py LIBRARY NAME INSTRUMENT`: counts with stock classes, and prints how each went.

There is a good count, one whose second point is broken off, and one more. It is
a process of its own because both libraries take over the Channel Access context.
"""

import json
import sys
import threading
import time

import bluesky.plan_stubs as stubs
import numpy as np
from bluesky import RunEngine
from bluesky.plans import count

from pixelyard.drivers.ipc.queue_client import ask

LIBRARY, NAME, INSTRUMENT = sys.argv[1:]
ENGINE = RunEngine(context_managers=[])
WATCHERS = []


def send(command):
    return "\n".join(text for _, text in ask(NAME, command, False, silence_s=30))


def from_ophyd(prefix):
    """The detector, its image's signal, and what else to read."""
    from ophyd import ADComponent, AreaDetector, EpicsSignalRO, ImagePlugin, SingleTrigger
    from ophyd.signal import EpicsSignalBase

    EpicsSignalBase.set_defaults(timeout=30, connection_timeout=30)

    class Detector(SingleTrigger, AreaDetector):
        image = ADComponent(ImagePlugin, "image1:")

    detector = Detector(prefix, name="det", read_attrs=["image.array_data"])
    # Every lazy signal takes a while to connect, and both instruments have the same ones.
    detector.wait_for_connection(all_signals=INSTRUMENT != "array1", timeout=30)
    return detector, EpicsSignalRO(prefix + "cam1:FullFileName_RBV", string=True, name="file")


def from_ophyd_async(prefix):
    from ophyd_async.core import Array1D
    from ophyd_async.epics.adcore import NDPluginBaseIO, PluginSignalDataLogic
    from ophyd_async.epics.adsimdetector import SimDetector
    from ophyd_async.epics.core import epics_signal_r
    from ophyd_async.plan_stubs import ensure_connected

    detector = SimDetector(
        prefix, plugins={"image": NDPluginBaseIO(prefix + "image1:")}, name="det"
    )
    pixels = epics_signal_r(
        Array1D[np.float32], prefix + "image1:ArrayData", "det_image_array_data"
    )
    detector.add_detector_logics(PluginSignalDataLogic(detector.driver, pixels))
    file = epics_signal_r(str, prefix + "cam1:FullFileName_RBV", "file")
    ENGINE(ensure_connected(detector, pixels, file, timeout=30))
    return detector, file


def run_count(detector, file, points, before_second_point=None):
    outcome = {"events": [], "raised": False}

    def record(kind, document):
        if kind == "stop":
            outcome["exit_status"] = document["exit_status"]
        if kind == "event":
            data = document["data"]
            total = float(data["det_image_array_data"].sum(dtype=float))
            outcome["events"].append({"file": data["file"], "sum": total})
            if before_second_point and len(outcome["events"]) == 1:
                before_second_point()

    def read_file():
        outcome["file_afterwards"] = yield from stubs.rd(file)

    try:
        ENGINE(count([detector, file], points), record)
    except Exception as error:
        print(repr(error), file=sys.stderr)
        outcome["raised"] = True
    ENGINE(read_file())
    return outcome


def when(command, word, *then):
    def watch():
        while word not in send(command):
            time.sleep(0.02)
        for each in then:
            send(each)

    WATCHERS.append(threading.Thread(target=watch, daemon=True))
    WATCHERS[-1].start()


def abort_the_next_exposure():
    """The array is well again at once, and the count must fail all the same."""
    send("Acquire1 configure -integrate 100000")
    when("Acquire1 status", "exposing", "Acquire1 abort", "SM RECOVER")


def cancel_the_next_collection():
    send(f"{INSTRUMENT} pauseRaw")
    when(f"{INSTRUMENT} counters", "slot0:", f"{INSTRUMENT} cleanSlot 0")


def main():
    connect = {"ophyd": from_ophyd, "ophyd-async": from_ophyd_async}[LIBRARY]
    break_off, mends = cancel_the_next_collection, [f"{INSTRUMENT} takeRaw -1"]
    if INSTRUMENT == "array1":
        break_off = abort_the_next_exposure
        mends = ["SM RECOVER", "Acquire1 configure -integrate 200"]
    devices = connect(f"T:{INSTRUMENT}:")
    runs = [run_count(*devices, 2), run_count(*devices, 2, break_off)]
    for watcher in WATCHERS:
        watcher.join()  # a RECOVER is refused while the watcher's is under way
    for command in mends:
        send(command)
    print(json.dumps([*runs, run_count(*devices, 1)]))


if __name__ == "__main__":
    main()
