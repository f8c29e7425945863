"""The HTTP service on ml-1m under wrk, beside an empty FastAPI route."""

import http.client
import json
import random
import re
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.measure import SLOPESPARK, Figure, duration, seconds
from benchmarks.workspace import Workspace
from slopespark.limits import LARGEST_BODY, MOST_REQUEST_IDS, MOST_REQUEST_RATINGS

CONNECTIONS, SECONDS, ROUNDS = 16, 3, 3

EMPTY = """
import socket, sys, fastapi, uvicorn
app = fastapi.FastAPI()
@app.get("/")
async def empty(): pass
listener = socket.create_server(("127.0.0.1", 0))
print("http://127.0.0.1:%d" % listener.getsockname()[1], file=sys.stderr, flush=True)
uvicorn.Server(uvicorn.Config(app, log_level="warning", access_log=False)).run([listener])
"""
# Sends the lines of a file in turn, and prints the rate, the p99 in seconds and the failures.
SCRIPT = """
local requests, at = {}, 0
function init(arguments)
  for body in io.lines(arguments[2]) do
    local headers = {["Content-Type"] = "application/json"}
    requests[#requests + 1] = wrk.format(arguments[1], nil, headers, body ~= "" and body or nil)
  end
  math.randomseed(os.time())
  at = math.random(#requests)
end
function request() at = at % #requests + 1 return requests[at] end
function done(summary, latency)
  local failed = summary.errors.status + summary.errors.read + summary.errors.timeout
  print(summary.requests / summary.duration * 1e6, latency:percentile(99) / 1e6, failed)
end
"""


class Server(NamedTuple):
    pid: int
    port: int


class Load(NamedTuple):
    port: int
    route: str  # With its method.
    bodies: Sequence[Any]


class Throughput(NamedTuple):
    rate: float
    p99: float

    def __str__(self) -> str:
        return f"{self.rate:,.0f} a second (p99 {duration(self.p99)})"


def figures(space: Workspace) -> Iterator[Figure]:
    if not shutil.which("wrk"):
        raise SystemExit("This suite needs wrk. On Debian: apt-get install wrk")
    table, draw = space.ml_1m_table, random.Random(0)
    users, items = (list(map(str, table[name].unique())) for name in ("user", "item"))
    lists = [{"user": user, "rank_by": "neighbours"} for user in draw.sample(users, len(users))]
    pairs = [(draw.choice(users), draw.choice(items)) for _ in range(100_000)]
    predictions = [{"user": user, "items": [item]} for user, item in pairs]
    writes = [{"user": user, "item": item, "rating": draw.randint(1, 5)} for user, item in pairs]

    with ExitStack() as stack:

        def serving(journal: str, *flags: str) -> int:
            files = "--model", str(space.ml_1m_model), "--journal", str(space.scratch / journal)
            return stack.enter_context(
                running(*SLOPESPARK, "serve", "--port", 0, *files, *flags)
            ).port

        empty = stack.enter_context(running(sys.executable, "-c", EMPTY)).port
        one = serving("one")
        two = serving("two", "--workers", "2")
        for port in (one, *[two] * 8):
            ask(port, "/recommend", lists[0])  # The first solves the weights.

        loads = [
            Load(empty, "GET /", [None]),
            Load(one, "POST /recommend", lists),
            Load(two, "POST /recommend", lists),
            Load(one, "POST /predict", predictions),
        ]
        nothing, listing, in_two, predicting = _in_turns(space.scratch, loads)
        share = listing.rate / nothing.rate
        measured = f"{listing} against {nothing}: {share:.0%}"
        what = "Top-10s by `neighbours`, against an empty FastAPI route"
        yield Figure(what, measured, "at least 40%", share >= 0.4)
        yield Figure("With two workers, on the cores that wrk uses too", str(in_two))
        yield Figure("One prediction", str(predicting))

        waited = max(_longest_wait(one, *request, lists[0]) for request in _heaviest(items))
        what = "The slowest top-10 beside the heaviest legal requests"
        yield Figure(what, duration(waited), "at most 0.5 s", waited <= 0.5)

        [writing] = _in_turns(space.scratch, [Load(one, "PUT /ratings", writes)])
        yield Figure("Durable writes", str(writing))


@contextmanager
def running(*command: object) -> Iterator[Server]:
    arguments = list(map(str, command))
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        try:
            lines: Iterable[str] = process.stderr or []
            port = next(int(m[1]) for line in lines if (m := re.search(r"http:.*:(\d+)", line)))
            yield Server(process.pid, port)
        finally:
            process.terminate()


def _in_turns(scratch: Path, loads: list[Load]) -> list[Throughput]:
    """The medians of each, after a round to warm up."""
    (script := scratch / "load.lua").write_text(SCRIPT)

    def measure(load: Load) -> list[float]:
        (bodies := scratch / "bodies").write_text(
            "".join(f"{json.dumps(body) if body else ''}\n" for body in load.bodies)
        )
        method, path = load.route.split()
        flags = f"-t1 -c{CONNECTIONS} -d{SECONDS}s --timeout 60s".split()
        url = f"http://127.0.0.1:{load.port}{path}"
        output = subprocess.check_output(["wrk", *flags, "-s", script, url, "--", method, bodies])
        *figures, failed = map(float, output.splitlines()[-1].split())
        if failed:
            raise SystemExit(f"{load.route} failed {failed:g} times")
        return figures

    rounds = [list(map(measure, loads)) for _ in range(1 + ROUNDS)][1:]
    return [
        Throughput(*map(statistics.median, zip(*runs, strict=True)))
        for runs in zip(*rounds, strict=True)
    ]


def _heaviest(items: list[str]) -> list[tuple[str, Any]]:
    unknown = {f"x{number}": 1 for number in range(MOST_REQUEST_RATINGS - len(items))}
    ratings = {item: 1 + number % 5 for number, item in enumerate(items)}
    asked = (list(map(int, items)) * 30)[:MOST_REQUEST_IDS]
    half = dict(list(ratings.items())[::2]) | unknown
    return [
        ("/predict", {"ratings": ratings | unknown, "items": asked, "scheme": "variance"}),
        ("/recommend", {"ratings": half, "top": 10_000, "rank_by": "relevance"}),
        ("/recommend", {"user": 1} | {f"{number:x}": 0 for number in range(LARGEST_BODY // 10)}),
    ]


def _longest_wait(port: int, path: str, heavy: Any, light: Any) -> float:
    with ThreadPoolExecutor(1) as pool:
        running, longest = pool.submit(ask, port, path, heavy), 0.0
        while not running.done():
            longest = max(longest, seconds(lambda: ask(port, "/recommend", light)))
            time.sleep(0.005)
    if running.result() not in (200, 422):
        raise SystemExit(f"{path} answered {running.result()}")
    return longest


def ask(port: int, path: str, body: Any, method: str = "POST") -> int:
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=300)) as connection:
        text = json.dumps(body, separators=(",", ":")).encode()
        connection.request(method, path, text, {"Content-Type": "application/json"})
        (answer := connection.getresponse()).read()
        return answer.status
