"""With this folder on PYTHONPATH, `time.time` is ahead by the seconds in the file $CLOCK_OFFSET."""

import mmap
import os
import time

with open(os.environ["CLOCK_OFFSET"], "rb") as file:
    offset_s = memoryview(mmap.mmap(file.fileno(), 8, access=mmap.ACCESS_READ)).cast("q")
true_time = time.time
time.time = lambda: true_time() + offset_s[0]
