"""Show the actor tree, and whether the array instrument is in ERROR."""

import json
from typing import Any

from pixelyard.drivers.ipc import finder
from pixelyard.tools.arguments import Parser


def table(report: dict[str, Any]) -> str:
    rows = [("ACTOR", "CLASS", "PID", "STATE", "RESTARTS", "")]
    for a in report["actors"]:
        notes = [f"{name}={value}" for name, value in a["gauges"].items() if value != ""]
        notes += [f"lost: {cause}={count}" for cause, count in a.get("lost", {}).items()]
        notes += [f"on {a['node']}"] if a["node"] else []
        notes += (
            [a["cause"] if a["state"] == "unreachable" else f"last failure: {a['cause']}"]
            if a["cause"]
            else []
        )
        rows.append(
            (a["name"], a["class"], str(a["pid"]), a["state"], str(a["restarts"]), " ".join(notes))
        )
    widths = [max(len(row[column]) for row in rows) for column in range(5)] + [0]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    state = f"ERROR: {report['error']}; give SM RECOVER" if report["error"] else "OK"
    return "\n".join([f"{report['name']}: {state}", *lines])


def main(arguments: list[str]) -> int:
    parser = Parser("status", __doc__, "--name lab --json")
    parser.add_name()
    parser.add_argument("--json", action="store_true", help="print JSON")
    options = parser.parse_args(arguments)
    report = finder.report(options.name)
    print(json.dumps(report, indent=2) if options.json else table(report))
    return 0
