"""Which recordings are still to be reprocessed, and reprocessing one."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from pixelyard.drivers.formats.text_files import NamedFileError
from pixelyard.protocol.errors import PixelyardError, explain
from pixelyard.tools.offline.clips.clip_pass import ClipPass, Progress
from pixelyard.tools.offline.clips.options import ReprocessOptions, ReprocessOutcome
from pixelyard.tools.offline.clips.sources import Recording


@dataclass
class Work:
    """What is to be done with some recordings."""

    waiting: dict[Recording, int] = field(default_factory=dict)  # with its frames, or 0 if unknown
    done: list[Path] = field(default_factory=list)  # whose files were made from them
    unsure: list[Path] = field(
        default_factory=list
    )  # whose files exist, and do not show their source
    errors: list[str] = field(default_factory=list)


def plan_work(recordings: list[Recording], options: ReprocessOptions) -> Work:
    """Sort recordings by what there is of their files. Another recording's file is an error."""
    work = Work()
    makers: dict[Path, tuple[Path, str]] = {}  # of each first output, with its digest
    for recording in recordings:
        path = recording[0]
        try:
            job = ClipPass(recording, options)
            outputs = job.outputs()
            existing = {
                output: job.has_made(output) for output in outputs if os.path.lexists(output)
            }
        except (PixelyardError, OSError) as error:
            work.errors.append(explain(error))
            continue
        maker, digest = makers.setdefault(outputs[0], (path, job.digest))
        if digest != job.digest:
            work.errors.append(f"{path}: its products would be named as {maker}'s; try --beside")
        elif others := [output for output, is_own in existing.items() if is_own is False]:
            problem = "was made from another recording; use another directory, or --beside"
            work.errors.append(f"{path}: {others[0]} {problem}")
        elif maker == path and (options.split or len(existing) < len(outputs)):
            work.waiting[recording] = job.frames_expected
        elif None in existing.values():
            work.unsure.append(path)
        else:
            work.done.append(path)
    return work


def process(
    recording: Recording, options: ReprocessOptions, threads: int = 1, progress: Progress = int
) -> ReprocessOutcome:
    """Make one recording's files, and return what came of it.

    Files that are there already are kept, so it is safe to run twice.
    """
    try:
        return ClipPass(recording, options).run(threads, progress)
    except (PixelyardError, OSError) as error:
        if _names_file(error, str(recording[0])):
            return ReprocessOutcome(error=explain(error))
        return ReprocessOutcome(error=f"{recording[0]}: {explain(error)}")


def _names_file(error: Exception, name: str) -> bool:
    if isinstance(error, OSError):
        return str(error.filename2 or error.filename) == name
    return isinstance(error, NamedFileError)
