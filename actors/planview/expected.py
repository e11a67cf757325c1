"""Whether a camera that is silent about a round was asked to take part in it."""

from msgspec.structs import replace

from pixelyard.protocol.camera.repeats import next_start
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.jobs.job import Job


class ExpectedProducts:
    """Works out what each camera owed a round, from its series and from this run's records.

    `started_s` is the epoch at which this run began. What was asked before it is not guessed at:
    the camera may have delivered then, or have had another configuration.
    """

    def __init__(self, cameras: list[CameraConfig], within_s: float, started_s: float) -> None:
        self._cameras = {camera.name: camera for camera in cameras}
        self._within_s = within_s
        self._started_s = started_s
        self._planned: dict[str, Job] = {}
        self._commanded: set[str] = set()  # the cameras that a command has asked for products

    def note(self, job: Job) -> None:
        """Take any record of a collection of products."""
        self._planned.pop(job.id, None)
        if job.result == "planned":
            self._planned[job.id] = job
        if not job.series and job.due_s >= self._started_s:
            self._commanded.add(job.instrument)

    def owed_job(self, camera: str, other: Job, takes_commands: bool) -> Job | None:
        """Return the job that `camera` owed the round of another camera's job, if it owed one.

        A camera that cannot take commands leaves no record of them. If earlier ones have asked it
        for products, it is taken to have been asked for these too.
        """
        for job in self._planned.values():
            if job.instrument == camera and abs(job.due_s - other.due_s) <= self._within_s:
                return job
        if other.due_s < self._started_s:
            return None
        owed = replace(other, instrument=camera, result="planned", cause=None, files=[])
        frames = self._frames_of_turn_near(self._cameras[camera], other.due_s)
        if frames:
            return replace(owed, frames_due=frames)
        if not other.series and camera in self._commanded and not takes_commands:
            return owed
        return None

    def _frames_of_turn_near(self, camera: CameraConfig, due_s: float) -> int:
        """Return the frames of the camera's longest turn of products at about that time, or 0."""
        frames = 0
        for repeat in camera.collect:
            if repeat.kind == "products":
                start_s = next_start(repeat, camera, due_s - self._within_s)
                if start_s is not None and start_s <= due_s + self._within_s:
                    frames = max(frames, repeat.frames)
        return frames
