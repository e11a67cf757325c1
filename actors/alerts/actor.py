"""The actor that watches health, and sends alerts, summaries and heartbeats."""

import socket
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import TypeVar

import msgspec

from pixelyard.actors.alerts.faults import FaultTracker
from pixelyard.actors.alerts.outbox import Outbox
from pixelyard.actors.alerts.state import AlertsState, digest
from pixelyard.actors.alerts.summary import job_lines, summary
from pixelyard.actors.catalogue.parts import CatalogueParts
from pixelyard.actors.core.monitor import ErrorState
from pixelyard.actors.health.problems import Health
from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.drivers.alerts.sending import send_heartbeat, send_notice, shown_url
from pixelyard.drivers.storage.access import state_dir
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.drivers.storage.state_file import StateFile
from pixelyard.protocol.config.alerts import ALERTS
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import explain
from pixelyard.protocol.wire.alert_attempts import Notice, Outcome
from pixelyard.protocol.wire.messages import Gauges, Problem

Result = TypeVar("Result")
_LONGEST_TICK_S = 2.0
_MOST_FIRST_RETRY_S = 15.0


class AlertsActor(Actor):
    """Owns the faults and an outbox for each URL, on its own thread, and keeps them on disk.

    Each URL has a lane, so one that hangs delays no other. A message is sent at least once.
    """

    def __init__(
        self, context: Context, config: Config, error_state: ErrorState, catalogue: CatalogueParts
    ) -> None:
        super().__init__(context)
        assert config.alerts
        self._config = config
        self._alerts = config.alerts
        self._error_state = error_state
        self._catalogue = catalogue
        self._file = StateFile(config, state_dir(config, "alerts"))
        self._state = self._earlier_state()
        self._tracker = FaultTracker(self._alerts.after_s, self._state.faults)
        held = {digest(url): self._state.held.get(digest(url), []) for url in self._alerts.urls}
        self._state.held = held
        retry_s = min(self._alerts.after_s / 4, _MOST_FIRST_RETRY_S)
        self._outboxes = {url: Outbox(held[digest(url)], retry_s) for url in self._alerts.urls}
        self._lanes = {name: Lane(ALERTS) for name in (*self._outboxes, "summary", "heartbeat")}
        self._observed_s = self._heartbeat_at_s = time.monotonic()
        self._heartbeat_failure = ""
        self._troubles: list[str] = []  # other threads read this, and never the outboxes

    def setup(self) -> None:
        self.every(min(self._alerts.after_s / 5, _LONGEST_TICK_S), self._tick)

    def gauges(self) -> Gauges:
        return {"held": sum(len(outbox.held) for outbox in self._outboxes.values())}

    def problems(self) -> list[Problem]:
        texts = list(self._troubles)
        if self._heartbeat_failure:
            texts.append(f"the heartbeat is not getting through: {self._heartbeat_failure}")
        return [Problem(ALERTS, "unsent", text) for text in texts]

    def teardown(self, final: bool) -> None:
        self._save()
        self._file.close()

    def _tick(self) -> None:
        now_s = time.monotonic()
        elapsed_s, self._observed_s = now_s - self._observed_s, now_s
        notices = self._tracker.observe(self._others_problems(), elapsed_s)
        if notices:
            self._post(notices)
        self._summarise_if_due()
        self._send_held()
        self._file.save_soon()
        lane = self._lanes["heartbeat"]
        if self._alerts.heartbeat_url and now_s >= self._heartbeat_at_s and not len(lane):
            self._heartbeat_at_s = now_s + self._alerts.heartbeat_s
            beat = partial(send_heartbeat, self._alerts.heartbeat_url)
            self._on_lane("heartbeat", beat, partial(setattr, self, "_heartbeat_failure"))

    def _others_problems(self) -> list[Problem]:
        statuses, jobs = self.context.directory.statuses(), self._catalogue.tally.snapshot()
        health = Health(self._config, statuses, self._error_state.cause, jobs, time.time())
        return [problem for problem in health.problems if problem.subject != ALERTS]

    def _post(self, notices: list[Notice]) -> None:
        """Put notices in every outbox. Each says when it was made, as it may be held for days."""
        when = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime())
        sender = f"{self._config.name} on {socket.gethostname()}"
        for notice in notices:
            title, body = _encodable(notice.title), _encodable(notice.body)
            self.event("alert", f"{title}: {body}")
            signed = Notice(notice.level, f"{sender}: {title}", f"{body}\n{when}")
            for outbox in self._outboxes.values():
                outbox.add([signed], time.monotonic())
        self._save()

    def _send_held(self) -> None:
        now_s, troubles = time.monotonic(), []
        for url, outbox in self._outboxes.items():
            attempt = outbox.next_to_send(now_s)
            if attempt:
                self._on_lane(url, partial(send_notice, url, attempt), partial(self._sent, outbox))
            troubles += outbox.troubles(shown_url(url, self._alerts.urls.index(url) + 1), now_s)
        self._troubles = troubles

    def _sent(self, outbox: Outbox, outcome: Outcome) -> None:
        outbox.record(outcome, time.monotonic())
        self._save()
        self._send_held()

    def _summarise_if_due(self) -> None:
        if not self._alerts.summary_at:
            return
        due_s = round(self._alerts.last_summary_s(time.time()))
        earlier_s, self._state.summarised_s = self._state.summarised_s, due_s
        if not earlier_s:
            self._save()
        elif due_s > earlier_s:
            count = partial(
                job_lines, self._catalogue.reader.history, self._config.job_owners(), due_s
            )
            self._on_lane("summary", count, self._post_summary)

    def _post_summary(self, jobs: list[str]) -> None:
        """Post the daily summary, with what is not getting through, for the others to hear."""
        problems = self._others_problems() + self.problems()
        self._post([summary(self._config, jobs, self.context.directory.statuses(), problems)])

    def _on_lane(
        self, name: str, work: Callable[[], Result], then: Callable[[Result], object]
    ) -> None:
        def done(future: Future[Result]) -> None:
            self.call_soon(lambda: then(future.result()))

        self._lanes[name].submit(work).add_done_callback(done)

    def _save(self) -> None:
        data = msgspec.json.encode(self._state)
        self.context.directory.keep(self.name, data)
        self._file.save(data)

    def _earlier_state(self) -> AlertsState:
        try:
            data = self.context.directory.kept.get(self.name) or self._file.read()
            return msgspec.json.decode(data or b"{}", type=AlertsState)
        except (OSError, msgspec.MsgspecError) as error:
            self.event("alert", f"earlier alerts are forgotten: {explain(error)}", "warning")
            return AlertsState()


def _encodable(text: str) -> str:
    """Escape what UTF-8 cannot hold, such as the stray bytes of a file's name."""
    return text.encode(errors="backslashreplace").decode()
