"""Raw files and stacks, written and read with none of pixelyard's code."""

import struct
from pathlib import Path

import cv2
import numpy as np


def clip(frames=12, height=48, width=64, dtype=np.uint8, seed=3):
    top = np.iinfo(dtype).max
    return np.random.default_rng(seed).integers(0, top + 1, (frames, height, width), dtype)


def write_raw(path, frames, wide=False, omit=(), **changes):
    height, width = frames.shape[1:3]
    numbers = {
        "bufferLength": frames[0].nbytes,
        "frameCount": len(frames),
        "cameraFormat": 0 if frames.ndim == 4 else 15 + frames.itemsize,
        "cameraX": width,
        "cameraY": height,
        "cameraTop": 0,
        "cameraLeft": 0,
        "maxX": width,
        "maxY": height,
        "cameraWidth": width,
        "cameraHeight": height,
        "cameraNumber": 3,
        "cameraShutter": 77,
        "cameraGain": 44,
        "sitename": "beach",
        "rawOrder": "RGGB",
    } | changes
    lines = [
        f"{k}{';' if isinstance(v, str) else ':'} {v}" for k, v in numbers.items() if k not in omit
    ]
    data = "\n".join(["AIII rawfile 2.0", *lines, "end", ""]).encode()
    for at, frame in enumerate(frames):
        head = (1600000000 + at // 2, 250000 + at % 2 * 500000, 0.01, 1.5, 0, frame.nbytes)
        data += struct.pack("<QQddQQ" if wide else "<IIddII", *head) + frame.tobytes()
    Path(path).write_bytes(data)
    return path


def read_raw(path):
    """The header's lines, each frame's (time, shutter, gain), and the frames as flat bytes."""
    text, _, body = Path(path).read_bytes().partition(b"\nend\n")
    lines = [*text.decode().split("\n"), "end"]
    size = int(lines[1].split()[1])
    records = np.frombuffer(body, np.uint8).reshape(-1, 32 + size)
    heads = [struct.unpack("<IIddII", record[:32].tobytes()) for record in records]
    assert all(head[4:] == (0, size) for head in heads)
    assert int(lines[2].split()[1]) == len(records)
    stamps = np.array([(s + us / 1e6, shutter, gain) for s, us, shutter, gain, *_ in heads])
    return lines, stamps, records[:, 32:]


def read_ras(path):
    """The eight header rows, and the data rows."""
    data = Path(path).read_bytes()
    magic, width, height, *rest = struct.unpack(">8I", data[:32])
    assert (magic, *rest) == (0x59A66A95, 8, width * height, 1, 1, 768)
    assert data[32:800] == bytes(range(256)) * 3
    rows = np.frombuffer(data[800:], np.uint8).reshape(height, width)
    assert int.from_bytes(rows[1, 6:8].tobytes(), "little") == height - 8
    return rows[:8], rows[8:]


def ras_times(header, lines):
    epoch = int.from_bytes(header[5, :4].tobytes(), "big")
    return epoch + lines[:, :4].copy().view(">u4")[:, 0] / 1000


def picture(path):
    image = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
    return (image[..., ::-1] if image.ndim == 3 else image).astype(np.int64)


def inner(image):
    """Away from the captions and the border."""
    return image[11:-11, 3:-3]


def demosaic(mosaic, order):
    """Bilinear interpolation, as a weighted mean of each colour's neighbours."""
    colours = np.tile(np.array(list(order)).reshape(2, 2), [(n + 5) // 2 for n in mosaic.shape])
    padded = np.pad(mosaic.astype(float), 2, "reflect")
    planes = []
    for colour in "RGB":
        seen = (colours == colour)[: padded.shape[0], : padded.shape[1]].astype(float)
        weights = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0.0]])
        weights = weights if colour == "G" else np.outer([1, 2, 1.0], [1, 2, 1])
        planes.append(cv2.filter2D(padded * seen, -1, weights / 4)[2:-2, 2:-2])
    return np.stack(planes, axis=-1)


def formulas(frames):
    full = np.iinfo(frames.dtype).max
    spread = frames.std(axis=0)
    running = np.full(frames.shape[1:], (full + 1) / 2)
    for frame in frames:
        running = np.where(frame < running, (3 * running + frame) / 4, running)
    return {
        "snap": frames[0],
        "timex": frames.sum(axis=0, dtype=np.uint64) // len(frames),
        "var": np.floor(spread * full / (spread.max() or 1)),
        "bright": frames.max(axis=0),
        "dark": frames.min(axis=0),
        "rundark": np.floor(running),
    }
