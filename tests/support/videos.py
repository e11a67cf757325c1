"""Videos whose frames carry their own numbers, made by the ffmpeg program."""

import subprocess

import numpy as np

from support import need

START_S = 1443742140
DATED = "-metadata creation_time=2015-10-01T23:29:00Z"
H264 = "-pix_fmt yuv420p -c:v libx264 -qp 1"


def ffmpeg(*words, data=None):
    need("ffmpeg")
    command = ["ffmpeg", "-v", "error", "-y", *map(str, words)]
    return subprocess.run(command, input=data, check=True, stdout=subprocess.PIPE).stdout


def numbered(count):
    """64x48 grey frames, whose halves hold the two hexadecimal digits of their number."""
    digits = np.stack(np.divmod(np.arange(count), 16), 1) * 16 + 8
    return np.repeat(np.repeat(digits, 32, 1)[:, None], 48, 1).astype("u1")


def number_of(left, right):
    return np.asarray(left, int) // 16 * 16 + np.asarray(right, int) // 16


def encode(path, frames, options=f"{H264} {DATED}", fps=30):
    form = "gray" if frames.ndim == 3 else "rgb24"
    size = f"{frames.shape[2]}x{frames.shape[1]}"
    source = f"-f rawvideo -pix_fmt {form} -s {size} -r {fps} -i -"
    ffmpeg(*source.split(), *options.split(), path, data=frames.tobytes())
    return path


def spoil(path, packet_number):
    """Overwrite one packet, counting in the order of decoding."""
    import av

    with av.open(str(path)) as container:
        packet = [bytes(each) for each in container.demux(video=0)][packet_number]
    data = path.read_bytes()
    assert data.count(packet) == 1
    path.write_bytes(data.replace(packet, b"\x55" * len(packet)))
