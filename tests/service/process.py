"""Run `slopespark serve` as a process of its own, on a free port of loopback."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager, suppress

import httpx
import psutil

from tests.processes import wait_until


@contextmanager
def serving(model, *flags, before="", python=sys.executable, cwd=None, **variables):
    """Yield the process and a client for it. `before` is Python that the process runs first."""
    program = f"{before}\nfrom slopespark.cli import main\nraise SystemExit(main())"
    command = [python, "-c", program, "serve", "--model", model, "--port", 0, *flags]
    with subprocess.Popen(
        list(map(str, command)),
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | variables,
        cwd=cwd,
    ) as process:
        try:
            log = ""
            while not (url := re.search(r"http://\S+", log)):
                log += (line := process.stderr.readline())
                assert line, log
            with client_of(url[0]) as client:
                yield process, client
        finally:
            with suppress(psutil.NoSuchProcess):
                workers = psutil.Process(process.pid).children()
                process.kill()
                for worker in workers:
                    worker.kill()


def client_of(url):
    return httpx.Client(base_url=url, trust_env=False, timeout=30, verify=False)


def wait_for(client, **health):
    wait_until(lambda: client.get("/health").json().items() >= health.items(), 60)


def rate(client, user, item="A", rating=2):
    return client.put("/ratings", json={"user": user, "item": item, "rating": rating})


def ratings_of(client, user):
    found = client.get("/ratings", params={"user": user}).json()["ratings"]
    return {entry["item"]: entry["rating"] for entry in found}
