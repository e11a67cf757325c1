"""Joining the status reports of a system and its `hotm` cameras into one."""

from typing import Any

HEALTH_STATES = ("well", "warning", "failure")  # in the order of `pixelyard health`'s exit status

Report = dict[str, Any]


def failure(subject: str, kind: str, text: str) -> dict[str, Any]:
    """Return a `Problem` that is a failure, in the form that a report has."""
    return {"subject": subject, "kind": kind, "text": text, "is_failure": True}


def health_of(problems: list[dict[str, Any]]) -> Report:
    """Return the state that these problems amount to, and each of them once, failures first."""
    unique = {(problem["subject"], problem["text"]): problem for problem in problems}
    ordered = sorted(unique.values(), key=lambda problem: not problem["is_failure"])
    state = "well"
    if ordered:
        state = "failure" if ordered[0]["is_failure"] else "warning"
    return {"state": state, "problems": ordered}


def problems_in(report: Report) -> list[dict[str, Any]]:
    """Return a report's problems.

    An older system reports no health, so its ERROR and its actors' states must serve.
    """
    if "health" in report:
        return list(report["health"]["problems"])
    problems = []
    if report["error"]:
        problems.append(failure("arrays", "error", f"ERROR: {report['error']}; give SM RECOVER"))
    for actor in report["actors"]:
        if actor["state"] != "running":
            problem = failure(actor["name"], "down", actor["cause"] or actor["state"])
            problems.append(problem | {"is_failure": actor["name"].startswith(("array", "camera"))})
    return problems


def merged(reports: list[Report], more_problems: list[dict[str, Any]]) -> Report:
    """Return the first report, with the actors, totals and problems of them all."""
    actors, problems = [], list(more_problems)
    totals: Report = {}
    for report in reports:
        actors += report["actors"]
        totals |= report.get("totals", {})
        problems += problems_in(report)
    return reports[0] | {"actors": actors, "totals": totals, "health": health_of(problems)}
