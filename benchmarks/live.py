"""Updates in memory, and the HTTP service, on ml-1m."""

import http.client
import json
import random
import re
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import numpy as np
import psutil

from benchmarks.measure import SLOPESPARK, Figure, duration, medians, slower
from benchmarks.workspace import Workspace
from slopespark import Predictor

QUERIES, CHANGES = 100, 50_000
CLIENTS, REQUESTS_PER_CLIENT = 16, 150


def figures(space: Workspace) -> Iterator[Figure]:
    table, draw = space.ml_1m_table, random.Random(0)
    users, items = (list(map(str, table[name].unique())) for name in ("user", "item"))
    predictor, asked = Predictor.open(space.ml_1m_model), draw.sample(users, QUERIES)

    def rate(user: str) -> None:
        predictor.rate(user, draw.choice(items), draw.randint(1, 5))

    def lists(rating_first: bool) -> None:
        for user in asked:
            if rating_first:
                rate(user)
            predictor.recommend(predictor.ratings_of(user))

    heaviest, process = str(table["user"].mode()[0]), psutil.Process()
    lists(False)
    predictor.rate(users[0], items[0], 1)
    lists(False)
    before, growth = _private(process), 0
    for rating in (10 / 3, 5000, 1):  # Each turns many likes into dislikes, or back.
        predictor.rate(heaviest, items[0], rating)
        predictor.recommend(predictor.ratings_of(heaviest))
        growth, before = max(growth, _private(process) - before), _private(process)
    what = "The most private memory that an odd rating by the heaviest user adds, with a top-10"
    yield Figure(what, f"{growth / 1e6:.1f} MB", "at most 50 MB", growth <= 50e6)

    for what, changes in [("", 0), (f", after {CHANGES:,} changes", CHANGES)]:
        for _ in range(changes):
            rate(draw.choice(users))
        alone, both = medians([partial(lists, False), partial(lists, True)], rounds=3)
        yield slower(
            f"`rate` and a top-10 against a top-10{what}", both / QUERIES, alone / QUERIES, 3
        )
    yield from _service(space, users, items)


def _private(process: psutil.Process) -> int:
    memory = process.memory_info()
    return int(memory.rss - memory.shared)


def _service(space: Workspace, users: list[str], items: list[str]) -> Iterator[Figure]:
    def call(method: str, route: str, seed: int) -> list[float]:
        draw, times = random.Random(seed), []
        with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
            for _ in range(REQUESTS_PER_CLIENT):
                item = draw.choice(items)
                body = {
                    "/predict": {"items": [item]},
                    "/recommend": {},
                    "/ratings": {"item": item, "rating": 4},
                }
                text = json.dumps({"user": draw.choice(users), **body[route]})  # type: ignore[dict-item]
                start = time.perf_counter()
                connection.request(
                    method, route, text.encode(), {"Content-Type": "application/json"}
                )
                answer = connection.getresponse()
                if answer.read() and answer.status >= 300:
                    raise SystemExit(f"{route} answered {answer.status}")
                times.append(time.perf_counter() - start)
        return times

    flags = (
        "--model",
        str(space.ml_1m_model),
        "--port",
        "0",
        "--journal",
        str(space.scratch / "journal"),
    )
    with subprocess.Popen(
        [*SLOPESPARK, "serve", *flags], stderr=subprocess.PIPE, text=True
    ) as server:
        try:
            port = next(
                int(m[1])
                for line in server.stderr or []
                if (m := re.search(r"http:.*:(\d+)", line))
            )
            for method, route in [
                ("POST", "/predict"),
                ("POST", "/recommend"),
                ("PUT", "/ratings"),
            ]:
                call(method, route, -1)
                with ThreadPoolExecutor(CLIENTS) as pool:
                    start = time.perf_counter()
                    times = np.concatenate(
                        list(pool.map(partial(call, method, route), range(CLIENTS)))
                    )
                    rate = len(times) / (time.perf_counter() - start)
                measured = f"{rate:,.0f} a second, p99 {duration(float(np.quantile(times, 0.99)))}"
                yield Figure(f"Service, {CLIENTS} clients: `{method} {route}`", measured)
        finally:
            server.terminate()
