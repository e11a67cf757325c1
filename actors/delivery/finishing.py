"""Publishing what survives of an interrupted job that will get no more frames. It blocks."""

from functools import partial
from pathlib import Path

from msgspec.structs import replace

from pixelyard.actors.delivery.context import DeliveryContext
from pixelyard.actors.delivery.delivery import Delivery, Names
from pixelyard.actors.delivery.gaps import main_cause
from pixelyard.actors.delivery.strays import WORKING_NAME, salvage, salvage_text
from pixelyard.drivers.sinks.fits import directory_of, rescue_names
from pixelyard.drivers.storage.durable import PART, remove_if_possible, sync_removals
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.camera.messages import Gap
from pixelyard.protocol.jobs.causes import Cause
from pixelyard.protocol.jobs.job import Job
from pixelyard.protocol.jobs.journal import ArrayEntry, CameraEntry, Output
from pixelyard.protocol.jobs.outputs import CollectionSpec, CubeSpec
from pixelyard.protocol.wire.messages import Event


def finish_collection(context: DeliveryContext, entry: CameraEntry, cause: Cause) -> Job:
    """Publish a begun collection, with its remaining frames as a gap, and return its outcome."""
    collection, output = entry.collection, entry.outputs[entry.job.id]
    assert isinstance(output.spec, CollectionSpec)
    delivery = Delivery(context, entry.job.id, output)
    try:
        last_s = delivery.resume()
        if delivery.files is None:
            step_s = (collection.skip + 1) * output.spec.description.interval_s
            first_s = last_s + step_s if delivery.accounted else collection.start_s
            if left := collection.frames - delivery.accounted:
                last_s = first_s + (left - 1) * step_s
                delivery.add_gap(Gap.of(delivery.accounted, left, first_s, last_s, cause))
            _publish_or_rescue(delivery, Path(collection.directory))
        delivery.discard()
    finally:
        delivery.sink.close()
    written, files = delivery.published_count, list(map(str, delivery.files or ()))
    job = replace(entry.job, frames_written=written, files=files, cause=main_cause(delivery.gaps))
    if not delivery.gaps:
        return replace(job, result="complete")
    return replace(job, result="partial" if written else "missed")


def finish_sequence(context: DeliveryContext, entry: ArrayEntry) -> None:
    """Publish an array's outputs, count them in the journal, and clear its working files away."""
    for output in entry.outputs.values():
        _finish_image_or_cube(context, entry.job.id, output)
    directories = {entry.directory} - {""}
    if entry.job.kind == "script" or entry.expected.keys() - {"ff"}:  # those work in data_dir
        directories.add(context.config.data_dir)
    for directory in map(Path, directories):
        check_mounted(context.config, directory)
        for path in directory.glob(f".{entry.job.id}-*"):
            is_spent = path.name.split(".")[1] in entry.spent_outputs
            if is_spent or path.match(f"*.staged-*{PART}") or path.suffix == ".job":
                remove_if_possible(path)
            elif WORKING_NAME.fullmatch(path.name) and (salvaged := salvage(path)):
                context.register.report_damage(salvage_text(salvaged))
        sync_removals(directory)


def _finish_image_or_cube(context: DeliveryContext, job_id: str, output: Output) -> None:
    """Publish one output. An image was in memory, so it survives only if it lacked just a name."""
    delivery, name = Delivery(context, job_id, output), context.register.instrument
    try:
        delivery.resume()
        if delivery.files is None and delivery.sink.count:
            assert isinstance(output.spec, CubeSpec)
            directory = directory_of(output.spec.target) if output.destination == "ff" else None
            _publish_or_rescue(delivery, directory, partial(rescue_names, name, output.destination))
    finally:
        delivery.sink.close()
    files = delivery.files or []
    delivery.note_delivered(files)
    context.register.journal.sync()
    delivery.discard()
    if delivery.damaged:
        text = f"{delivery.damaged} damaged planes of {output.part} were left out"
        context.register.announce(Event(name, "lost", text, "error"))
    for path in files:
        context.register.announce(Event(name, "wrote", str(path), files=[str(path)]))


def _publish_or_rescue(
    delivery: Delivery, directory: Path | None, rescue_as: Names | None = None
) -> None:
    if directory is None:
        delivery.rescue(rescue_as)
        return
    try:
        delivery.publish(directory)
    except OSError:
        delivery.rescue(rescue_as)
