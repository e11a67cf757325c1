"""List the jobs that were due and how they ended, with a summary for each day.

A TIME is an ISO date or time (UTC unless it says), an epoch, or how long ago: 3d, 12h, 30m.
"""

import argparse
import csv
import json
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from pixelyard.drivers.ipc.history_client import ask_history
from pixelyard.protocol.commands.grammar import choice, whole
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.jobs import history_text as text
from pixelyard.protocol.jobs.history import (
    DAY_S,
    MAX_LISTED_JOBS,
    MAX_TIME_S,
    HistorySource,
    Query,
    position_of,
)
from pixelyard.protocol.jobs.history_command import (
    KINDS,
    RESULTS,
    instrument_name,
    listed,
    parse_time,
)
from pixelyard.tools.arguments import Parser, checked

TABLE_LIMIT = 100
JSON_LIMIT = 10_000
_JOBS_AT_ONCE = 2000
_CUT_SHORT = "only the newest {} jobs are listed; see --limit and --since"


def main(arguments: list[str]) -> int:
    options = _parser().parse_args(arguments)
    query = _query(options)
    with _source(options) as source:
        if options.log or options.csv:
            notes = _print_log(source, query, options.csv)
        elif options.summary:
            notes = _print_days(source, query, options.json)
        elif options.json:
            notes = _print_json(source, query)
        else:
            notes = _print_jobs(source, query)
    for note in dict.fromkeys(notes):
        print(f"pixelyard history: {note}", file=sys.stderr)
    return 0


def _parser() -> Parser:
    parser = Parser("history", __doc__, "--instrument camera2 --result missed,partial --since 3d")
    parser.add_name()
    add = parser.add_argument
    add("--config", type=Path, metavar="FILE", help="read the catalogue's file; nothing need run")
    add("--node", default="", metavar="NAME", help="with --config, the node whose file it is")
    filters = {
        "--instrument": (instrument_name, "such as camera1,array2"),
        "--result": (choice(*RESULTS), ", ".join(RESULTS)),
        "--kind": (choice(*KINDS), ", ".join(KINDS)),
    }
    for flag, (parse, names) in filters.items():
        add(flag, type=checked(listed(parse)), action="extend", default=[], help=f"only: {names}")
    a_time = checked(partial(parse_time, now_s=time.time()))
    add("--since", type=a_time, default=0.0, metavar="TIME", help="only jobs due from then on")
    add("--until", type=a_time, default=MAX_TIME_S, metavar="TIME", help="only jobs due before it")
    limits = f"the newest N jobs (default: {TABLE_LIMIT}, or {JSON_LIMIT} with --json or --csv)"
    add("--limit", type=checked(whole(1, MAX_LISTED_JOBS)), metavar="N", help=limits)
    add("--summary", action="store_true", help="only the days, for the whole range")
    add("--log", action="store_true", help="a night log: each image's object, mode and exposure")
    add("--csv", action="store_true", help="print the night log as CSV")
    add("--json", action="store_true", help="print JSON")
    return parser


def _query(options: argparse.Namespace) -> Query:
    if options.since > options.until:
        raise CommandError("--since is later than --until")
    is_log = options.log or options.csv
    if is_log and (options.json or options.summary):
        raise CommandError("--log and --csv do not go with --json or --summary")
    return Query(
        tuple(options.instrument),
        tuple(options.result),
        tuple(options.kind or (["sequence", "script"] if is_log else [])),
        options.since,
        options.until,
        options.limit or (JSON_LIMIT if options.json or options.csv else TABLE_LIMIT),
    )


@contextmanager
def _source(options: argparse.Namespace) -> Iterator[HistorySource]:
    if options.config and options.name:
        raise CommandError("give --name or --config, not both")
    if options.node and not options.config:
        raise CommandError("--node needs --config")
    if not options.config:
        yield partial(ask_history, options.name)
        return
    # These are slow to load, and a running system needs neither.
    from pixelyard.drivers.catalogue.offline import OfflineCatalogue
    from pixelyard.drivers.formats.config_file import load_config

    with closing(OfflineCatalogue(load_config(options.config, options.node))) as catalogue:
        yield catalogue.history


def _print_days(source: HistorySource, query: Query, as_json: bool) -> list[str]:
    """Print the summary by day, and return the notes for stderr."""
    answer = source(replace(query, summary=True))
    if as_json:
        print(json.dumps(text.day_fields(answer.days), indent=2))
    else:
        print(text.days_table(answer.days) if answer.days else "no jobs")
        if answer.backlogs:
            print("", *text.backlog_lines(answer.backlogs), sep="\n")
    return answer.notes


def _print_jobs(source: HistorySource, query: Query) -> list[str]:
    """Print the jobs, and return the notes for stderr.

    The summary counts the whole of each day that is listed.
    """
    answer = source(query)
    jobs, notes = answer.jobs[::-1], list(answer.notes)
    if answer.has_more:
        notes.append(_CUT_SHORT.format(len(jobs)))
        query = replace(query, since_s=max(query.since_s, jobs[0].due_s // DAY_S * DAY_S))
    if jobs:
        print(text.jobs_table(jobs), end="\n\n")
    return notes + _print_days(source, query, as_json=False)


def _print_json(source: HistorySource, query: Query) -> list[str]:
    """Print the jobs as JSON, oldest first, and return the notes for stderr.

    They come newest first, so their text waits in a temporary file, and memory stays level.
    """
    notes, extents, count = [], [], 0
    with tempfile.TemporaryFile() as spool:
        while count < query.limit:
            answer = source(replace(query, limit=min(query.limit - count, _JOBS_AT_ONCE)))
            notes += answer.notes
            count += len(answer.jobs)
            if answer.jobs:
                items = json.dumps([text.job_fields(job) for job in answer.jobs[::-1]], indent=2)
                extents.append((spool.tell(), spool.write(items[1:-2].encode())))
            if not (answer.has_more and answer.jobs):
                break
            query = replace(query, before=position_of(answer.jobs[-1]))
        else:
            notes.append(_CUT_SHORT.format(count))
        for number, (start, length) in enumerate(reversed(extents)):
            spool.seek(start)
            print("," if number else "[", spool.read(length).decode(), sep="", end="")
    print("\n]" if extents else "[]")
    return notes


def _print_log(source: HistorySource, query: Query, as_csv: bool) -> list[str]:
    """Print the night log, and return the notes for stderr."""
    from pixelyard.drivers.catalogue.night_log import COLUMNS, night_log

    answer = source(query)
    rows = night_log(reversed(answer.jobs))
    if as_csv:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(COLUMNS)
        writer.writerows(map(text.spreadsheet_cells, rows))
    else:
        print(text.log_table(COLUMNS, rows))
    if answer.has_more:
        return [*answer.notes, f"only the newest {len(answer.jobs)} jobs are listed; see --limit"]
    return answer.notes
