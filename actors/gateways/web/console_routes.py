"""What the page's forms and calendar ask for. Each answer is made from ordinary commands."""

from contextlib import suppress
from typing import Annotated, Any

import msgspec
from aiohttp import web
from msgspec.structs import replace

from pixelyard.actors.gateways.looping import LoopGateway
from pixelyard.actors.gateways.web import acquire_form
from pixelyard.actors.gateways.web.sequence_files import SequenceFiles
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.dhs_headers import CHANNELS
from pixelyard.protocol.array.settings import Settings
from pixelyard.protocol.commands.grammar import whole
from pixelyard.protocol.commands.words import join_words
from pixelyard.protocol.config.system import ArrayConfig, CameraConfig, Config
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.jobs.history import DAY_S, MAX_TIME_S, Query
from pixelyard.protocol.jobs.history_command import HISTORY, command_of, history_in
from pixelyard.protocol.jobs.job import MAX_JOB_FILES

MAX_CALENDAR_DAYS = 366


class _CalendarRange(msgspec.Struct):
    """The query of a request for the calendar."""

    # The first day, numbered from the epoch.
    first: Annotated[int, msgspec.Meta(ge=0, le=int(MAX_TIME_S // DAY_S) - MAX_CALENDAR_DAYS)]
    days: Annotated[int, msgspec.Meta(ge=1, le=MAX_CALENDAR_DAYS)]  # how many


class ConsoleRoutes:
    """Answers the page's requests for its set-up, estimates, jobs and calendar.

    It runs on the loop's thread, and keeps only the files of the sequences in hand.
    """

    def __init__(self, gateway: LoopGateway, config: Config) -> None:
        self._gateway = gateway
        self._config = config
        self.sequence_files = SequenceFiles(array.name for array in config.array)

    async def setup(self, request: web.Request) -> web.Response:
        """Answer with what does not change while the tree runs."""
        return _json(
            {
                "instruments": [_described(entry) for entry in self._config.instruments().values()],
                "has_planview": self._config.planview is not None,
                "fields": acquire_form.form_fields(),
            }
        )

    async def estimate(self, request: web.Request) -> web.Response:
        """Answer with what a `go` would be like after the changes in the body's `options`.

        The body also has the changes to each array that is to start with it, by that array's name.
        """
        array = self._config.instruments().get(request.match_info["instrument"])
        if not isinstance(array, ArrayConfig):
            raise web.HTTPNotFound(text="no such array")
        body = msgspec.json.decode(await request.read(), type=dict[str, str])
        settings = await self._settings_of(array)
        is_known, lines = await self._gateway.ask(f"Acquire{array.number} cget -readout")
        description = None
        if is_known:
            description = msgspec.json.decode(lines[-1], type=ArrayDescription)
        partner = await self._partner_of(array, body)
        options = body.get("options", "")
        return _json(acquire_form.estimate(array, description, settings, options, partner))

    async def _settings_of(self, array: ArrayConfig) -> Settings:
        reply = await self._gateway.ask_or_raise(f"Acquire{array.number} cget")
        return acquire_form.settings_in(reply)

    async def _partner_of(
        self, array: ArrayConfig, changes: dict[str, str]
    ) -> acquire_form.Partner | None:
        for other in self._config.array:
            if {array.number, other.number} == CHANNELS.keys():
                if other.name not in changes:
                    return acquire_form.Partner(other.name, None)
                with suppress(CommandError):  # its own estimate gives the cause
                    wanted = acquire_form.with_changes(
                        await self._settings_of(other), changes[other.name]
                    )
                    return acquire_form.Partner(other.name, wanted)
        return None

    async def jobs(self, request: web.Request) -> web.Response:
        """Answer with the jobs that match a query, which has the options of `SM history`.

        With `files=N`, each job lists only its last N files.
        """
        options = dict(request.query)
        most_files = whole(1, MAX_JOB_FILES)(options.pop("files", str(MAX_JOB_FILES)))
        words = [word for name, value in options.items() for word in (f"-{name}", value)]
        line = join_words(["SM", HISTORY.name, *words])
        history = history_in(await self._gateway.ask_or_raise(line))
        filled = map(self.sequence_files.filled, history.jobs)
        jobs = [replace(job, files=job.files[-most_files:]) for job in filled]
        return _json(replace(history, jobs=jobs))

    async def calendar(self, request: web.Request) -> web.Response:
        """Answer with the count of each instrument's turns, by day and result."""
        asked = msgspec.convert(dict(request.query), _CalendarRange, strict=False)
        since_s, until_s = asked.first * DAY_S, (asked.first + asked.days) * DAY_S
        days, notes = {}, []
        for name in self._config.job_owners():
            query = Query(instruments=(name,), since_s=since_s, until_s=until_s, summary=True)
            history = history_in(await self._gateway.ask_or_raise(command_of(query)))
            days[name] = history.days
            notes += history.notes
        return _json({"days": days, "notes": list(dict.fromkeys(notes))})


def _described(entry: ArrayConfig | CameraConfig) -> dict[str, Any]:
    described = {"name": entry.name, "number": entry.number, "kind": "array"}
    if isinstance(entry, CameraConfig):
        keys = ("kind", "frames", "every_minutes", "offset_minutes", "daylight")
        repeats = [{key: getattr(repeat, key) for key in keys} for repeat in entry.collect]
        described |= {"kind": "camera", "repeats": repeats}
    return described


def _json(value: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), content_type="application/json")
