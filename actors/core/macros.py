"""Runs Tcl macros. Their commands go through the dispatcher like anyone else's."""

import itertools
import time
from dataclasses import dataclass, field
from functools import partial

from pixelyard.actors.core.command_actor import Answer, CommandActor
from pixelyard.actors.otp.actor import Context
from pixelyard.drivers.formats.text_files import read_text
from pixelyard.drivers.macros.tcl import TclProcess
from pixelyard.drivers.storage.access import resolve_path
from pixelyard.protocol.commands.table import OBJECTS
from pixelyard.protocol.commands.words import join_words
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import CommandError, explain, one_line
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import DISPATCHER, Call, Down, Origin, Reply, Request

MAX_OUTPUT_LINES = 10_000
_CHECK_S = 0.25


@dataclass
class _Macro:
    """The running macro. `asked` is the command that it waits on, and `lines` the reply so far."""

    origin: Origin
    tcl: TclProcess
    started_s: float
    computing_since_s: float | None
    asked: Origin | None = None
    lines: list[str] = field(default_factory=list)
    printed: int = 0


class MacroActor(CommandActor):
    """Owns the Tcl processes, each read by a linked thread. One macro runs at a time.

    Every macro gets one final reply, even if it is killed. Procs and variables last from one macro
    to the next. Network clients have an interpreter of their own, so that they cannot plant a proc
    for a local client to run.
    """

    def __init__(self, context: Context, config: Config) -> None:
        super().__init__(context)
        self._config = config
        self._interpreters: dict[bool, TclProcess] = {}
        self._macro: _Macro | None = None
        self._requests = itertools.count(time.time_ns() // 1000)

    def receive(self, message: Message) -> None:
        match message:
            case Call(family="acquire", verb="abort"):
                self._kill("macro aborted")
            case Call():
                self.serve(message)
            case Reply():
                # Any other reply is to a macro that has since been killed.
                if self._macro and message.origin == self._macro.asked:
                    self._on_reply(self._macro, message)
            case Down(name):
                if name == DISPATCHER:
                    self._kill("the dispatcher restarted")
            case _:
                super().receive(message)

    def teardown(self, final: bool) -> None:
        if final:
            self._kill("pixelyard is shutting down")
        else:
            self._kill("the macro actor restarted")
        for tcl in self._interpreters.values():
            tcl.kill()
        super().teardown(final)

    def general_source(self, call: Call, file: str, words: list[str]) -> Answer:
        return self._start(call.origin, "source", file, join_words(words))

    def general_tcl(self, call: Call, script: str) -> Answer:
        return self._start(call.origin, "eval", script, "")

    def _start(self, origin: Origin, how: str, what: str, argv: str) -> Answer:
        if self._macro:
            raise CommandError("a macro is already running; Acquire abort ends it")
        tcl = self._interpreters.get(origin.trusted)
        if tcl is None:
            tcl = self._interpreters[origin.trusted] = TclProcess(OBJECTS)
            self.spawn(partial(self._listen, tcl))
        now_s = time.monotonic()
        self._macro = _Macro(origin, tcl, now_s, now_s)
        tcl.send(how, what, argv)
        self._check_limits(self._macro)
        return None

    def _listen(self, tcl: TclProcess) -> None:
        for kind, text in tcl.messages():
            self.call_soon(partial(self._on_tcl_message, tcl, kind, text))
        self.call_soon(partial(self._on_tcl_message, tcl, "died", ""))

    def _on_tcl_message(self, tcl: TclProcess, kind: str, text: str) -> None:
        macro = self._macro
        if kind == "died":
            self._forget(tcl)
        if macro is None or macro.tcl is not tcl:
            return
        match kind:
            case "command":
                self._request(macro, text)
            case "read":
                self._read(tcl, text, macro.origin.trusted)
            case "puts":
                self._print(macro, text)
            case "sleep":
                macro.computing_since_s = None
                self.after(float(text), partial(self._resume, macro, "ok", ""))
            case "done":
                self._conclude(macro, text, wire.ACCEPTED)
            case "failed":
                self._conclude(macro, text, wire.REFUSED)
            case "died":
                self._kill("the Tcl interpreter ended; a macro may use 512 MB")
            case _:
                raise ValueError(f"the Tcl interpreter sent a message of kind {kind!r}")

    def _forget(self, tcl: TclProcess) -> None:
        self._interpreters = {
            trusted: other for trusted, other in self._interpreters.items() if other is not tcl
        }

    def _request(self, macro: _Macro, command: str) -> None:
        macro.asked = Origin(self.name, "", next(self._requests), macro.origin.trusted)
        macro.lines = []
        macro.computing_since_s = None
        self.tell(DISPATCHER, Request(macro.asked, command))

    def _print(self, macro: _Macro, text: str) -> None:
        macro.printed += 1
        if macro.printed > MAX_OUTPUT_LINES:
            self._kill(f"macro printed more than {MAX_OUTPUT_LINES} lines")
            return
        self.event("puts", one_line(text))
        self.reply(macro.origin, one_line(text), wire.MORE)
        macro.tcl.send("ok", "")

    def _conclude(self, macro: _Macro, text: str, code: int) -> None:
        self._macro = None
        self.reply(macro.origin, one_line(text, wire.MAX_COMMAND_BYTES), code)

    def _read(self, tcl: TclProcess, name: str, trusted: bool) -> None:
        def read() -> None:
            try:
                tcl.send("ok", read_text(resolve_path(self._config, name, trusted)))
            except ValueError as error:
                raise CommandError(explain(error)) from None

        self.run_io_then(read, lambda _: None, lambda error: tcl.send("error", explain(error)))

    def _on_reply(self, macro: _Macro, reply: Reply) -> None:
        if reply.code in (wire.PROGRESS, wire.WARNING):
            self.reply(macro.origin, reply.text, reply.code)
            return
        macro.lines.append(reply.text)
        if reply.code in wire.FINAL_CODES:
            macro.asked = None
            how = "error" if reply.code == wire.REFUSED else "ok"
            self._resume(macro, how, "\n".join(macro.lines))

    def _resume(self, macro: _Macro, how: str, text: str) -> None:
        if macro is self._macro:
            macro.computing_since_s = time.monotonic()
            macro.tcl.send(how, text)

    def _check_limits(self, macro: _Macro) -> None:
        if macro is not self._macro:
            return
        limits, now_s = self._config.macros, time.monotonic()
        if now_s - macro.started_s > limits.total_s:
            self._kill(f"macro ran past the limit of {limits.total_s:g} s")
        elif macro.computing_since_s and now_s - macro.computing_since_s > limits.compute_s:
            self._kill(f"macro gave no command for the limit of {limits.compute_s:g} s")
        else:
            self.after(_CHECK_S, partial(self._check_limits, macro))

    def _kill(self, cause: str) -> None:
        macro, self._macro = self._macro, None
        if macro:
            self._interpreters.pop(macro.origin.trusted, None)
            macro.tcl.kill()
            self.refuse(macro.origin, cause)
