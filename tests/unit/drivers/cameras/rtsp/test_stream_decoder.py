import numpy as np
import pytest

from pixelyard.drivers.cameras.rtsp.stream_decoder import CodedPicture, StreamDecoder, StreamFormat
from support.network_camera import encoded

KEY_EVERY = 25


def decoded(codec, pictures, skipped_after=10**9):
    """Each whole picture's pixels, by number. The encoder may have paused for five frames."""
    decoder = StreamDecoder(StreamFormat(codec, b"", 1 / 90000, 0, is_rtp=True))
    whole, newest = {}, 0
    for number, data in pictures:
        number += 5 * (number > skipped_after)
        newest = max(newest, number)
        for picture in decoder.decode(CodedPicture(data, number / 10, 50 + newest / 10)):
            if picture.frame is not None:
                whole[round((picture.time.host_s - 50) * 10)] = picture.frame.to_ndarray()
    assert list(whole) == sorted(whole)
    assert decoder.meter.interval_s == pytest.approx(0.1)
    return whole


@pytest.mark.parametrize(
    ("codec", "b_frames", "extra"),
    [("h264", 0, ""), ("h264", 3, ""), ("h264", 0, ":cqm=jvt"), ("hevc", 0, ""), ("hevc", 3, "")],
)
def test_whatever_is_lost_a_picture_called_whole_is_exact(codec, b_frames, extra):
    pictures = encoded(codec, 125, KEY_EVERY, b_frames, extra=extra)
    truth = decoded(codec, pictures)
    assert set(truth) >= set(range(120))
    chance = np.random.default_rng(0)
    losses = [(at, 1) for at in range(24, 52)] + [(30, 16), (30, 15), (40, 25)]
    losses += zip(chance.integers(1, 50, 12), chance.integers(2, 25, 12), strict=True)
    for at, count in losses:
        whole = decoded(codec, pictures[:at] + pictures[at + count :])
        wrong = [number for number in whole if not np.array_equal(whole[number], truth[number])]
        assert not wrong, (at, count)
        assert set(whole) >= set(range(at - 8)) | set(range(75, 120)), (at, count)


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_frames_that_the_encoder_skips_damage_no_others(codec):
    whole = decoded(codec, encoded(codec, 125, KEY_EVERY, 0, extra=""), skipped_after=30)
    assert set(whole) >= {*range(31), *range(36, 120)}


def test_a_picture_cut_short_spoils_those_up_to_the_next_key_frame():
    pictures = list(encoded("h264", 125, KEY_EVERY, 0, extra=""))
    pictures[25] = (25, pictures[25][1][:-30])
    assert set(decoded("h264", pictures)) == {*range(25), *range(50, 125)}
