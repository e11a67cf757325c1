"""With this folder on PYTHONPATH, pixelyard has one more stack format: a line of text a frame."""

from pixelyard.drivers.formats.argus.ras_file import pixel_pairs
from pixelyard.drivers.sinks.record_file import RecordFileSink
from pixelyard.drivers.sinks.registry import COLLECTION_SINKS
from pixelyard.imaging.camera.colour import Sampler
from pixelyard.protocol.wire.messages import Stamp

HEADER = b"# time and pixels\n"
TIME_WIDTH, PIXEL_WIDTH = 17, 6


class TextSink(RecordFileSink):
    kind = "stack"
    suffix = ".txt"

    def __init__(self, spec, part):
        super().__init__(spec, part)
        self._sample = Sampler(pixel_pairs(spec.collection), spec.description, False)

    @classmethod
    def bytes_needed(cls, collection, description, frames):
        return frames * (TIME_WIDTH + PIXEL_WIDTH * len(pixel_pairs(collection)) + 1)

    @property
    def record_bytes(self):
        return self.bytes_needed(self.collection, self.description, 1)

    def header(self, first):
        return HEADER

    def record(self, stamp, pixels):
        values = "".join(f"{value:{PIXEL_WIDTH}}" for value in self._sample(pixels))
        return [f"{stamp.time_s:{TIME_WIDTH}.6f}{values}\n".encode()]

    def find_records(self):
        return len(HEADER), True

    def stamp_of(self, head):
        try:
            return Stamp(0, float(head[:TIME_WIDTH]))
        except ValueError:
            return None


COLLECTION_SINKS.append(TextSink)
