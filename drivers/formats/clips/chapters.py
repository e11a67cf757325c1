"""Chapters of a video as one clip. Importing this loads PyAV."""

from collections.abc import Generator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path

from pixelyard.drivers.formats.clips.chapter_names import chapter_of, chapters_beside
from pixelyard.drivers.formats.clips.interface import Clip, ClipFrame, Start, digest_of
from pixelyard.drivers.formats.clips.video import VideoClip
from pixelyard.drivers.formats.text_files import NamedFileError

_SAME_DATE_S = 1.0


class ChapteredClip(Clip):
    """Chapters that follow one another without a break. They need not begin with the first."""

    def __init__(self, paths: Sequence[Path]) -> None:
        super().__init__(paths[0])
        self._chapters = [VideoClip(path) for path in paths]
        first = self._chapters[0]
        for other in self._chapters:
            if other.description != first.description:
                raise NamedFileError(f"{other.path}: its frames are not like those of {first.path}")
        self.description, self.has_times = first.description, first.has_times
        self.rate_note = first.rate_note
        counts = [chapter.frame_count for chapter in self._chapters]
        self.frame_count = sum(counts) if all(counts) else 0
        if len(paths) > 1:
            self.warnings.append(f"it is joined with {', '.join(path.name for path in paths[1:])}")
        beside = chapters_beside(self.path)
        first_place, last_place = chapter_of(paths[0]), chapter_of(paths[-1])
        assert first_place and last_place
        if later := beside.get(last_place.number + 1):
            self.warnings.append(f"it goes on in {later.name}, which was not given")
        self.start = self._start_of(first, [beside.get(n) for n in range(1, first_place.number)])

    def frames(self, threads: int = 1, first: int = 0) -> Generator[ClipFrame, None, None]:
        with closing(self._all_frames(threads)) as frames:
            yield from islice(frames, first, None)

    def digest(self) -> str:
        return digest_of(chapter.path for chapter in self._chapters)

    def _all_frames(self, threads: int) -> Generator[ClipFrame, None, None]:
        before_s = 0.0
        for chapter in self._chapters:
            with closing(chapter.frames(threads)) as frames:
                for frame in frames:
                    yield frame._replace(offset_s=before_s + frame.offset_s)
            before_s += chapter.duration_s

    def _start_of(self, own: VideoClip, earlier: list[Path | None]) -> Start | None:
        """Return the start, allowing for cameras that give every chapter the first one's date."""
        if own.start is None or not earlier:
            return own.start
        clips = [VideoClip(path) for path in earlier if path]
        dates_s = [clip.start.time_s for clip in clips if clip.start]
        if dates_s and own.start.time_s - max(dates_s) > _SAME_DATE_S:
            return own.start
        if len(clips) < len(earlier):
            self.warnings.append("its date may be that of its first chapter, so it is not used")
            return None
        return own.start._replace(time_s=own.start.time_s + sum(clip.duration_s for clip in clips))
