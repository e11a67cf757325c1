"""Runs Tcl macros. Their commands go through the dispatcher like anyone else's."""

import itertools
import time
from dataclasses import dataclass, field
from functools import partial

from pixelyard.actors.command_actor import Answer, CommandActor
from pixelyard.actors.otp.actor import Context
from pixelyard.drivers.files.access import resolve_path
from pixelyard.drivers.files.text_files import read_text
from pixelyard.drivers.macros.tcl import TclProcess
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.codec import Message
from pixelyard.protocol.commands import OBJECTS
from pixelyard.protocol.config import Config
from pixelyard.protocol.errors import CommandError, PixelyardError, explain, one_line
from pixelyard.protocol.messages import DISPATCHER, Call, Down, Origin, Reply, Request
from pixelyard.protocol.words import join_words

MAX_OUTPUT_LINES = 10_000
_WATCH_S = 0.25


@dataclass
class _Macro:
    origin: Origin
    tcl: TclProcess
    started_s: float
    computing_since_s: float | None
    asked: Origin | None = None
    lines: list[str] = field(default_factory=list)
    printed: int = 0


class MacroActor(CommandActor):
    """One macro runs at a time.

    Procs and variables last from one macro to the next. Network clients have an interpreter of
    their own, so that they cannot plant a proc for a local client to run.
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
            case Reply() if self._macro and message.origin == self._macro.asked:
                self._answered(self._macro, message)
            case Down(name) if name == DISPATCHER:
                self._kill("the dispatcher restarted")

    def teardown(self, final: bool) -> None:
        self._kill("pixelyard is shutting down" if final else "the macro actor restarted")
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
        self._watch(self._macro)
        return None

    def _listen(self, tcl: TclProcess) -> None:
        for kind, text in tcl.messages():
            self.call_soon(partial(self._heard, tcl, kind, text))
        self.call_soon(partial(self._heard, tcl, "died", ""))

    def _heard(self, tcl: TclProcess, kind: str, text: str) -> None:
        macro = self._macro
        if kind == "died":
            self._interpreters = {k: v for k, v in self._interpreters.items() if v is not tcl}
        if macro is None or macro.tcl is not tcl:
            return None
        match kind:
            case "command":
                origin = Origin(self.name, "", next(self._requests), macro.origin.trusted)
                macro.asked, macro.lines, macro.computing_since_s = origin, [], None
                self.tell(DISPATCHER, Request(origin, text))
            case "read":
                self.io_worker.submit(partial(self._read, tcl, text, macro.origin.trusted))
            case "puts":
                macro.printed += 1
                if macro.printed > MAX_OUTPUT_LINES:
                    return self._kill(f"macro printed more than {MAX_OUTPUT_LINES} lines")
                self.event("puts", one_line(text))
                self.reply(macro.origin, one_line(text), wire.MORE)
                tcl.send("ok", "")
            case "sleep":
                macro.computing_since_s = None
                self.after(float(text), partial(self._resume, macro, "ok", ""))
            case "done" | "failed":
                self._macro = None
                code = wire.ACCEPTED if kind == "done" else wire.REFUSED
                self.reply(macro.origin, one_line(text, wire.MAX_COMMAND_BYTES), code)
            case "died":
                self._kill("the Tcl interpreter ended; a macro may use 512 MB")
        return None

    def _read(self, tcl: TclProcess, name: str, trusted: bool) -> None:
        try:
            tcl.send("ok", read_text(resolve_path(self._config, name, trusted)))
        except (OSError, ValueError, PixelyardError) as error:
            tcl.send("error", explain(error))

    def _answered(self, macro: _Macro, reply: Reply) -> None:
        if reply.code == wire.PROGRESS:
            self.reply(macro.origin, reply.text, wire.PROGRESS)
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

    def _watch(self, macro: _Macro) -> None:
        if macro is not self._macro:
            return
        limits, now_s = self._config.macros, time.monotonic()
        if now_s - macro.started_s > limits.total_s:
            self._kill(f"macro ran past the limit of {limits.total_s:g} s")
        elif macro.computing_since_s and now_s - macro.computing_since_s > limits.compute_s:
            self._kill(f"macro gave no command for the limit of {limits.compute_s:g} s")
        else:
            self.after(_WATCH_S, partial(self._watch, macro))

    def _kill(self, cause: str) -> None:
        macro, self._macro = self._macro, None
        if macro:
            self._interpreters.pop(macro.origin.trusted, None)
            macro.tcl.kill()
            self.refuse(macro.origin, cause)
