"""Makes a station's plan views. It has its own process, and reads only finished files."""

import time
from pathlib import Path

from msgspec.structs import replace

from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.actors.otp.policy import Policy
from pixelyard.actors.otp.supervisor import ChildSpec, Supervisor
from pixelyard.actors.planview.maker import PlanViewMaker
from pixelyard.actors.planview.places import place_at_station
from pixelyard.actors.planview.rounds import missed_job
from pixelyard.drivers.catalogue.rebuild.planview_jobs import job_of_files
from pixelyard.drivers.formats.geometry.site_file import load_site
from pixelyard.drivers.host.background import yield_to_other_processes
from pixelyard.drivers.host.tuning import return_free_memory
from pixelyard.drivers.storage.durable import cause_of
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.camera.names import station_word
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import PixelyardError, explain
from pixelyard.protocol.geometry.planview import PLANVIEW, MakePlanView
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import Job, RecordJob
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import CATALOGUE, Event, Gauges


def planview_supervisor(context: Context, config: Config) -> Supervisor:
    """Return the supervisor of the plan view actor.

    Call it on the main thread of the process, whose priority it lowers.
    """
    yield_to_other_processes()
    child = ChildSpec(PLANVIEW, lambda c: PlanViewActor(c, config), shutdown_s=10)
    return Supervisor(context, Policy(intensity=None, max_backoff_s=60), [child])


class PlanViewActor(Actor):
    """Makes each plan view that is ordered, and records its job.

    It works on its own thread, since it takes no commands. A hung disk ends its process.
    """

    stuck_after_s = 600.0

    def __init__(self, context: Context, config: Config) -> None:
        super().__init__(context)
        self._config = config
        self._order: MakePlanView | None = None
        self._latest: Job | None = None
        self._made = 0

    def receive(self, message: Message) -> None:
        if not isinstance(message, MakePlanView):
            super().receive(message)
            return
        if self._latest is None or message != self._order:
            self._order = message
            self._latest = replace(carry_out(self._config, message), ended_s=time.time())
            self._made += bool(self._latest.files)
            self._announce(self._latest)
            return_free_memory()
        self.tell(CATALOGUE, RecordJob(self._latest))

    def gauges(self) -> Gauges:
        return {"made": self._made}

    def _announce(self, job: Job) -> None:
        if job.files:
            text = f"{' '.join(job.files)} ({job.frames_written} of {job.frames_due} cameras)"
            self.announce(Event(PLANVIEW, "wrote", text, files=job.files))
        else:
            self.event("planview", f"no plan view of the {job.name}: {job.cause}", "warning")


def carry_out(config: Config, order: MakePlanView) -> Job:
    """Make one plan view, and return its job.

    The site is read each time, for new water levels. Files that exist already stand.
    """
    assert config.planview
    round = order.round
    if not round.images:
        return missed_job(order, round.cause)
    place = place_at_station(config, round, order.due_s)
    round = replace(round, station=station_word(place.station))
    try:
        maker = PlanViewMaker(load_site(Path(config.site_file)), config.planview.grid)
    except (OSError, PixelyardError) as error:
        return missed_job(order, Cause(CauseKind.BAD_REQUEST, explain(error)))
    try:
        check_mounted(config, place.directory)
        paths = place.paths(round, maker.grid_name)
        if not maker.made_before(round, paths):
            merged = maker.merge(round)
            if merged.view is None:
                return missed_job(order, merged.facts.cause)
            maker.write(merged.view, merged.facts, paths)
        return replace(job_of_files(paths[1]), id=order.id, due_s=order.due_s)
    except (OSError, PixelyardError) as error:
        return missed_job(order, cause_of(error))
