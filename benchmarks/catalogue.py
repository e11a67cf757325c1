"""The catalogue at ten years of six cameras, beside one of a week."""

import itertools
import random
import statistics
import time
from collections import Counter
from functools import partial

from harness import say

from pixelyard.drivers.catalogue import queries, rows
from pixelyard.drivers.catalogue.database import reading, writing
from pixelyard.drivers.catalogue.store import Store
from pixelyard.protocol.camera.repeats import series_name
from pixelyard.protocol.config.system import CameraConfig, RepeatConfig
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.history import DAY_S, Query, gather
from pixelyard.protocol.jobs.history_records import CatalogueRecord
from pixelyard.protocol.jobs.job import Job

END_S = 20_800 * DAY_S
PERIOD_S = 1260  # with six cameras and two series each, 823 jobs a day
PRODUCTS = ("snap", "timex", "var", "bright", "dark", "rundark")
ROUNDS = 21
REPEATS = {
    "products": RepeatConfig("products", 1200, PERIOD_S / 60),
    "stack": RepeatConfig("stack", 1200, PERIOD_S / 60, pixels="line.pix"),
}
SERIES = {kind: series_name(repeat) for kind, repeat in REPEATS.items()}
CAMERAS = [CameraConfig(number, "sim", collect=tuple(REPEATS.values())) for number in range(1, 7)]


def turn(due_s, camera, kind, is_missed=False):
    folder = "/srv/argus/data/duck"
    series = SERIES[kind]
    known = (f"camera{camera}-{series}-{due_s}", f"camera{camera}", kind, folder, float(due_s))
    if is_missed:
        files = [f"{folder}/{due_s}.c{camera}.{kind}.gaps.json"]
        cause = Cause(CauseKind.CAMERA_FAILED, "no frame for 5 s")
        return Job(*known, "missed", cause, 1200, 0, files, series, ended_s=due_s + 600.0)
    files = [f"{folder}/{due_s}.c{camera}.stack.ras"]
    if kind == "products":
        files = [f"{folder}/{due_s + at}.c{camera}.{name}.jpg" for at, name in enumerate(PRODUCTS)]
    return Job(*known, "complete", None, 1200, 1200, files, series, ended_s=due_s + 600.0)


def fill(path, days):
    """The rows that `Store.put` would make, in bulk. One job in fifty is missed."""
    chance = random.Random(0)
    counts, changes = Counter(), itertools.count(1)
    with writing(path) as database:
        database.execute("PRAGMA cache_size = -400000")
        database.execute("CREATE TEMP TABLE names (hash, change)")
        for due_s in range(END_S - days * DAY_S, END_S, PERIOD_S):
            pairs = itertools.product(range(1, 7), ("products", "stack"))
            jobs = [turn(due_s, *pair, chance.random() < 0.02) for pair in pairs]
            database.executemany(rows.INSERT, [rows.row_of(CatalogueRecord(job)) for job in jobs])
            numbered = zip(jobs, changes, strict=False)
            names = [(each, change) for job, change in numbered for each in rows.file_hashes(job)]
            database.executemany("INSERT INTO names VALUES (?, ?)", names)
            counts.update((due_s // DAY_S, job.result, job.instrument, job.kind) for job in jobs)
        database.execute("INSERT INTO file_names SELECT * FROM names ORDER BY hash")
        days = [(*key, turns) for key, turns in counts.items()]
        database.executemany("INSERT INTO days VALUES (?, ?, ?, ?, ?)", days)
    return counts.total()


def open_it(path):
    with writing(path) as database:
        queries.about(database), queries.cursors(database), queries.latest_jobs(database)


def store_one(path, times=itertools.count(END_S, PERIOD_S)):  # noqa: B008
    with writing(path) as database:
        Store(database, CAMERAS).put(CatalogueRecord(turn(next(times), 1, "products")))


def ask(query, path):
    """Every page of a range, or one page of the latest."""

    def source(page):
        with reading(path) as database:
            return queries.history(database, page)

    gather([source], query)


def median_ms(work, path):
    times = []
    for _ in range(ROUNDS):
        start = time.perf_counter()
        work(path)
        times.append(time.perf_counter() - start)
    return statistics.median(times) * 1e3


def catalogue(directory):
    paths = {7: directory / "small.sqlite", 3653: directory / "large.sqlite"}
    for days, path in paths.items():
        say(f"{days} days: {fill(path, days):,} jobs, {path.stat().st_size / 1e6:,.1f} MB")
    one_day = Query(since_s=END_S - 3 * DAY_S, until_s=END_S - 2 * DAY_S, limit=10_000)
    missed = Query(instruments=("camera3",), results=("missed",), limit=100)
    cases = {
        "opening": open_it,
        "storing one job, durably": store_one,
        "the latest 100 jobs": partial(ask, Query(limit=100)),
        "one day's jobs": partial(ask, one_day),
        "one camera's latest 100 missed jobs": partial(ask, missed),
        "all of one camera's missed jobs": partial(
            ask, Query(("camera3",), ("missed",), limit=10**6)
        ),
        "the summary of every day": partial(ask, Query(summary=True)),
        "a filter that nothing matches": partial(ask, Query(kinds=("script",))),
    }
    for name, work in cases.items():
        small, large = (median_ms(work, path) for path in paths.values())
        say(f"{name}: {small:.1f} ms small, {large:.1f} ms large")
