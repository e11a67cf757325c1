"""Every format that pixelyard delivers."""

from pathlib import Path
from typing import Any

from pixelyard.drivers.sinks.fits import FitsCubeSink, FitsImageSink
from pixelyard.drivers.sinks.interface import CollectionSink, Sink
from pixelyard.drivers.sinks.netcdf import NetcdfSink
from pixelyard.drivers.sinks.products import ProductSink
from pixelyard.drivers.sinks.ras import RasSink
from pixelyard.drivers.sinks.raw import RawSink
from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.jobs.outputs import CollectionSpec, CubeSpec, ImageSpec, OutputSpec

# The first of each kind takes any name that no other's suffix claims.
COLLECTION_SINKS: list[type[CollectionSink]] = [RawSink, RasSink, NetcdfSink, ProductSink]


def stack_formats() -> dict[str, type[CollectionSink]]:
    """Return the sinks for stacks, by the name that a configuration gives as `format`."""
    return {sink.suffix[1:]: sink for sink in COLLECTION_SINKS if sink.kind == "stack"}


def sink_for(collection: Collection) -> type[CollectionSink]:
    """Return the sink for a collection's kind and the suffix of its name."""
    of_kind = [sink for sink in COLLECTION_SINKS if sink.kind == collection.kind]
    for sink in of_kind:
        if sink.suffix and collection.path.lower().endswith(sink.suffix):
            return sink
    return of_kind[0]


def make_sink(spec: OutputSpec, part: Path) -> Sink[Any]:
    """Make the sink for an output, without touching the disk."""
    match spec:
        case CollectionSpec(collection):
            return sink_for(collection)(spec, part)
        case CubeSpec():
            return FitsCubeSink(spec, part)
        case ImageSpec():
            return FitsImageSink(spec, part)
