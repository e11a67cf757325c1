"""Opening a camera's recording, whatever its form."""

from collections.abc import Sequence
from pathlib import Path

from pixelyard.drivers.formats.clips.chapter_names import chapter_of
from pixelyard.drivers.formats.clips.folders import is_picture
from pixelyard.drivers.formats.clips.images import ImageClip
from pixelyard.drivers.formats.clips.interface import Clip, is_video
from pixelyard.drivers.formats.clips.raw import RawClip


def open_clip(paths: Sequence[Path], camera: int | None) -> Clip:
    """Open a folder of images, a TIFF, a raw file, a video, or a video's chapters."""
    path = paths[0]
    if path.is_dir() or is_picture(path):
        return ImageClip(path, camera)
    if not is_video(path):
        return RawClip(path)
    from pixelyard.drivers.formats.clips import chapters, video  # PyAV is slow to load

    if chapter_of(path):
        return chapters.ChapteredClip(paths)
    return video.VideoClip(path)
