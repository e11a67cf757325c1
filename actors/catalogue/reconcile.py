"""The one reconciliation of the journal and the catalogue with the configuration and the disk.

It runs at each start, in a process of its own, beside the instruments that resume their own jobs.
As a program it reads a `ScanOrder`, and prints a `ScanBatch` a line.
"""

import itertools
import os
import sys

import msgspec

from pixelyard.actors.catalogue.left_behind import end_jobs_left_behind
from pixelyard.drivers.catalogue.rebuild.scan import batches, find_jobs
from pixelyard.drivers.catalogue.rebuild.scan_process import ScanOrder
from pixelyard.drivers.ipc.lifetime import die_with_parent


def main() -> None:
    die_with_parent(int(sys.argv[1]))
    order = msgspec.msgpack.decode(sys.stdin.buffer.read(), type=ScanOrder)
    with os.fdopen(sys.stdout.fileno(), "wb", closefd=False) as output:
        for batch in batches(itertools.chain(end_jobs_left_behind(order), find_jobs(order))):
            output.write(msgspec.json.encode(batch) + b"\n")
            output.flush()


if __name__ == "__main__":
    main()
