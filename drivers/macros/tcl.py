"""A safe Tcl interpreter in a process of its own, which can be killed and has a memory limit.

The two sides exchange JSON lists, one a line. The interpreter's every request (`command`,
`read`, `puts`, `sleep`) gets one answer, `ok` or `error`.
"""

import json
import os
import queue
import re
import resource
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress

from pixelyard.drivers.ipc.lifetime import die_with_parent
from pixelyard.protocol.commands.words import join_words
from pixelyard.protocol.wire.queue_wire import MAX_COMMAND_BYTES

MAX_MEMORY_BYTES = 512 << 20
MISSING = "macros need Tcl and Python's tkinter; on Debian: apt install python3-tk"
_LOOP_WITH_EXPR = re.compile(
    r"(?i)(\bfor\s+\{[^{}]{0,200}\}\s+\{\s{0,20})expr\s([^{}]{1,200})(?=\})"
)
_BARE_NAME = re.compile(r"(?<![$\w.])[A-Za-z_]\w*\b(?!\()")

# This runs in the trusted interpreter. The macro's own has no exec, open, file, socket or load.
_SETUP = r"""
interp create -safe macro
foreach name {interp after vwait update chan fcopy puts} {catch {macro eval [list rename $name {}]}}
proc host {args} {
    lassign [python {*}$args] how text
    return -code $how $text
}
proc located {file message options} {
    if {[regexp {^[^:]*:\d+: } $message]} {return $message}
    set lines [regexp -all -inline {\(procedure "[^"]*" line \d+\)} [dict get $options -errorinfo]]
    return [string trim "$file:[dict get $options -errorline]: $message [lindex $lines 0]"]
}
proc run {file script} {
    set code [macro eval [list catch $script ::pixelyard_result ::pixelyard_options]]
    set result [macro eval {set ::pixelyard_result}]
    set options [macro eval {set ::pixelyard_options}]
    if {$code == 1 || ($code == 2 && [dict get $options -code] == 1)} {
        if {$file eq "" || $code == 2} {error $result}
        error [located $file $result $options]
    }
    return $result
}
set directories {}
proc source_file {name} {
    if {[llength $::directories] >= 16} {error "source nests deeper than the limit of 16"}
    set path [file join [lindex $::directories end] $name]
    set script [host read $path]
    lappend ::directories [file dirname $path]
    try {run [file tail $name] $script} finally {
        set ::directories [lrange $::directories 0 end-1]
    }
}
interp alias macro source {} source_file
interp alias macro puts {} host puts
interp alias macro after {} host sleep
interp alias macro ::pixelyard_command {} host command
macro eval {
    proc unknown {name args} {
        set lower [string tolower $name]
        if {$lower ne $name && $lower in {proc global for foreach while if set incr expr return}} {
            tailcall $lower {*}$args
        }
        tailcall ::pixelyard_command $name {*}$args
    }
}
"""


class TclProcess:
    """Owns one interpreter's process. A thread of its own writes to it, so `send` never waits.

    `objects` are the command objects' names, which macros use as Tcl commands.
    """

    def __init__(self, objects: list[str]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(os.getpid()), *objects],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        threading.Thread(target=self._write, name="tcl-writer", daemon=True).start()

    def send(self, *words: str) -> None:
        self._outbox.put(json.dumps(words).encode() + b"\n")

    def messages(self) -> Iterator[tuple[str, str]]:
        """Yield the interpreter's (kind, text) until it has ended."""
        assert self._process.stdout
        with self._process.stdout as lines:
            for line in lines:
                if line.endswith(b"\n"):
                    kind, text = json.loads(line)
                    yield kind, text
        self._outbox.put(None)
        self._process.wait()

    def kill(self) -> None:
        self._process.kill()

    def _write(self) -> None:
        assert self._process.stdin
        with suppress(OSError), self._process.stdin as pipe:
            while (line := self._outbox.get()) is not None:
                pipe.write(line)
                pipe.flush()


def _send_to_parent(kind: str, text: str) -> None:
    text = text[: MAX_COMMAND_BYTES + 1].encode(errors="replace").decode()
    print(json.dumps([kind, text]), flush=True)


def _request(objects: list[str], kind: str, *words: str) -> tuple[str, str]:
    first, text = "", ""
    if words:
        first, text = words[0], words[-1]
    if kind == "command":
        if not re.fullmatch(rf"({'|'.join(objects)})\d*", first.lower()):
            return "error", f'invalid command name "{first}"'
        text = join_words(list(words))
    elif kind == "sleep":
        if len(words) != 1 or not re.fullmatch(r"[0-9]{1,9}", text):
            return "error", "usage: after MILLISECONDS"
        text = str(int(text) / 1000)
    _send_to_parent(kind, text)
    how, answer = json.loads(sys.stdin.readline())
    if (kind, how) == ("read", "ok"):
        answer = as_tcl(answer)
    return how, answer


def as_tcl(script: str) -> str:
    """Rewrite loop tests such as `{expr I < n}` as `{$I < $n}`.

    The specification writes its loops in the first way, which Tcl would refuse.
    """

    def corrected(loop: re.Match[str]) -> str:
        return loop[1] + _BARE_NAME.sub(r"$\g<0>", loop[2])

    return _LOOP_WITH_EXPR.sub(corrected, script)


def _serve(parent: int, objects: list[str]) -> None:
    die_with_parent(parent)
    try:
        import tkinter

        tcl = tkinter.Tcl()
    except Exception:  # ImportError, or a TclError that cannot be named without tkinter
        for _ in sys.stdin:
            _send_to_parent("failed", MISSING)
        return
    resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY_BYTES, MAX_MEMORY_BYTES))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    tcl.createcommand("python", lambda *words: _request(objects, *words))
    tcl.eval(_SETUP)
    for line in sys.stdin:
        how, what, argv = json.loads(line)
        try:
            tcl.setvar("what", what if how == "source" else as_tcl(what))
            tcl.setvar("words", argv)
            tcl.eval("macro eval [list set argv $words]; macro eval {set argc [llength $argv]}")
            script = "source_file $what" if how == "source" else "run {} $what"
            _send_to_parent("done", tcl.eval(script))
        except (tkinter.TclError, ValueError) as error:
            _send_to_parent("failed", str(error))


if __name__ == "__main__":
    _serve(int(sys.argv[1]), sys.argv[2:])
