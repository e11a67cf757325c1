"""The router's scripts, run on images of one pixel by a plain interpreter."""

from collections import defaultdict

from pixelyard.protocol.array import router_scripts as scripts
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.settings import Settings


def sent_by(script, reads):
    """What a script sends, with a dark of 2 and a flat of 4. It must take every read."""
    reads, sent = list(reads), []
    buffers = defaultdict(lambda: 999)  # left over from the last exposure
    for step in do.unrolled(script):
        match step:
            case do.New(None):
                image = reads.pop(0)
            case do.New(dummy):
                image = dummy
            case do.Flush(number):
                buffers[number] = 0
            case do.Load(number):
                buffers[number] = {scripts.DARK: 2, scripts.FLAT: 4}[number]
            case do.Into(how, number):
                buffers[number] += {"addto": image, "subtractfrom": -image}[how]
            case do.From(how, number):
                value = buffers[number]
                image = {
                    "add": image + value,
                    "subtract": image - value,
                    "multiplyby": image * value,
                }[how]
            case do.Inverse(number):
                buffers[number] = 1 / buffers[number]
            case do.Divide(by):
                image /= by
            case do.SendTo() | do.SendRaw():
                sent.append(image)
            case do.RampRead(first):
                sent.append((image, first))
            case _:
                sent.append(step)
    assert not reads
    return sent


def test_fowler_sampling_is_mean_signal_less_mean_pedestal():
    script = scripts.summed_exposure(Settings(ndr=2, discard=1, coadds=2), ["ff"])
    assert sent_by(script, [99, 1, 3, 10, 14, 99, 0, 2, 5, 7]) == [(12 - 2) + (6 - 1)]


def test_coadds_go_round_the_buffers_after_their_raw_reads():
    script = scripts.summed_exposure(Settings("arc_s", coadds=3, buffers=2, keepraw=True), ["ff"])
    assert sent_by(script, [1, 10, 100]) == [1, 10, 100, 101, 10]


def test_the_dark_is_taken_from_the_image_and_not_from_the_flat():
    settings = Settings("arc_s", dark="d", flat="f")
    loading = scripts.load_dark_and_flat(settings)
    assert sent_by(loading + scripts.summed_exposure(settings, ["ff"]), [22]) == [5]
    assert sent_by(loading + scripts.streamed_reads(settings, 1, 2, ["ff"]), [9, 6, 10]) == [1, 2]


def test_each_ramp_marks_its_first_kept_read():
    script = scripts.ramp_exposure(Settings("ramp", discard=1, dark="d"), [2, 2, 1], ["ff"])
    *reads, send = sent_by(script, range(8))
    assert reads == [(1, True), (2, False), (4, True), (5, False), (7, True)]
    assert send == do.SendRamp(["ff"], scripts.DARK, None)
