"""Show what is not working, then the instruments, then the actor tree."""

import json
import time
from typing import Any

from pixelyard.drivers.ipc import finder
from pixelyard.protocol.text import duration_text
from pixelyard.tools.arguments import Parser

Row = tuple[str, ...]


def summary(health: dict[str, Any]) -> str:
    """Return what is not working; or else the first warning; or else OK."""
    problems = health["problems"]
    if not problems:
        return "OK"
    failures = [problem for problem in problems if problem["is_failure"]]
    shown = failures or problems[:1]
    text = "; ".join(f"{problem['subject']}: {problem['text']}" for problem in shown)
    if len(problems) > len(shown):
        text += f"; {len(problems) - len(shown)} more in pixelyard health"
    level = "NOT WORKING" if failures else "WARNING"
    return f"{level} ({text})"


def table(report: dict[str, Any], now_s: float) -> str:
    """Return a status report as the text that `pixelyard status` prints."""
    lines = [f"{report['name']}: {summary(report['health'])}"]
    if report["totals"]:
        rows: list[Row] = [
            ("INSTRUMENT", "STATE", "FRAMES", "DROPPED", "LAST FRAME", "LAST COMPLETE", "JOBS")
        ]
        rows += [_instrument_row(name, totals, now_s) for name, totals in report["totals"].items()]
        lines += [*_aligned(rows), ""]
    heading = ("ACTOR", "CLASS", "PID", "STATE", "RESTARTS", "")
    lines += _aligned([heading, *map(_actor_row, report["actors"])])
    return "\n".join(lines)


def _instrument_row(name: str, totals: dict[str, Any], now_s: float) -> Row:
    jobs = [f"{count} {result}" for result, count in totals["jobs"].items() if count]
    return (
        name,
        "working" if totals["working"] else "not working",
        str(totals["frames"]),
        str(sum(totals["dropped"].values())),
        _age(totals["last_frame_s"], now_s),
        _age(totals["last_complete_s"], now_s),
        ", ".join(jobs) or "none",
    )


def _age(time_s: float, now_s: float) -> str:
    if not time_s:
        return "never"
    return f"{duration_text(now_s - time_s)} ago"


def _actor_row(actor: dict[str, Any]) -> Row:
    notes = [f"{name}={value}" for name, value in actor["gauges"].items() if value != ""]
    notes += [f"lost: {cause}={count}" for cause, count in actor.get("lost", {}).items()]
    if actor["node"]:
        notes.append(f"on {actor['node']}")
    if actor["state"] == "unreachable":
        notes.append(actor["cause"])
    elif actor["cause"]:
        notes.append(f"last failure: {actor['cause']}")
    columns = (str(actor[key]) for key in ("name", "class", "pid", "state", "restarts"))
    return (*columns, " ".join(notes))


def _aligned(rows: list[Row]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def main(arguments: list[str]) -> int:
    parser = Parser("status", __doc__, "--name lab --json")
    parser.add_name()
    parser.add_argument("--json", action="store_true", help="print JSON")
    options = parser.parse_args(arguments)
    report = finder.report(options.name)
    print(json.dumps(report, indent=2) if options.json else table(report, time.time()))
    return 0
