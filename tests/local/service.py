"""Run `slopespark serve` as a process of its own, on a free port of loopback."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager

import httpx


@contextmanager
def serving(model, *flags, **variables):
    """Yield the process and a client for it."""
    command = [sys.executable, "-m", "slopespark", "serve", "--model", model, "--port", "0", *flags]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, env=os.environ | variables
    ) as process:
        try:
            url = next(
                found[0] for line in process.stderr if (found := re.search(r"http://\S+", line))
            )
            with httpx.Client(base_url=url, trust_env=False, timeout=30) as client:
                yield process, client
        finally:
            process.kill()
