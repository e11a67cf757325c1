"""A camera's replies to `status` and `lastSeen`, in HOTM's form."""

from pixelyard.actors.camera.demon.distributor import FrameDistributor
from pixelyard.actors.camera.demon.state import CameraState
from pixelyard.actors.camera.schedule.slots import CollectionSlot
from pixelyard.protocol.wire.camera_status import AutoStatus, CameraStatus, SlotStatus
from pixelyard.protocol.wire.messages import Stamp


def status_lines(state: CameraState, frames: FrameDistributor, auto_shutter_line: str) -> list[str]:
    last = frames.last or Stamp(0, 0.0)
    activity, time_source = "waiting", 0
    if frames.description:
        activity, time_source = "active", int(frames.description.device_clock)
    holds = ""
    if state.metering.hold_collecting:
        holds += " noAutoWhenCollecting"
    if state.metering.hold_stacks:
        holds += " noAutoOnStacks"
    picture_format = "PNG" if state.png else "JPG"
    slots = sorted(frames.schedule.slots.items())
    return [
        f"camera {state.number} {activity} and alive, MSC at {frames.count}",
        f"current gain: {last.gain_code} gainVal: {last.gain_db:f} "
        f"shutter: {last.shutter_code} intTime: {last.exposure_s:f}",
        auto_shutter_line,
        f"frameInterval: {frames.interval_s:f} {holds} "
        f"writing{picture_format} tsource: {time_source} 0",
        "slotlist follows",
        *(_slot_line(number, slot) for number, slot in slots),
        "end",
    ]


def status_fields(frames: FrameDistributor, auto: AutoStatus) -> CameraStatus:
    """Return a camera's status for programs that act on it."""
    slots = [slot_status(number, slot) for number, slot in sorted(frames.schedule.slots.items())]
    description, last = frames.description, frames.last
    if description is None:
        return CameraStatus(auto, slots, frames.interval_s)
    exposure = None
    if last and last.exposure_s and not frames.outage:
        exposure = last.exposure_s, last.gain_db
    size = description.width, description.height
    return CameraStatus(auto, slots, frames.interval_s, exposure, size, list(description.features))


def slot_status(number: int, slot: CollectionSlot) -> SlotStatus:
    collection = slot.collection
    return SlotStatus(
        number,
        slot.due - slot.done,
        collection.name,
        collection.start_s,
        collection.kind,
        slot.due,
        is_suspended=slot.allowance == 0,
    )


def _slot_line(number: int, slot: CollectionSlot) -> str:
    collection = slot.collection
    pid = 0
    if collection.origin:
        pid = collection.origin.pid
    line = (
        f"slot {number:2d}: {slot.due - slot.done:5d} more (skip {collection.skip}) "
        f"(start {collection.start_s:f}) for pid {pid:5d} to {collection.name}"
    )
    if collection.kind == "stack":
        line += " with pixlist"
    return line


def last_seen_line(last: Stamp | None, camera_number: int) -> str:
    seconds, microseconds = 0, 0
    if last:
        seconds, microseconds = divmod(round(last.time_s * 1e6), 1_000_000)
    return f"lastSeen: {seconds} {microseconds:06d} {camera_number}"
