"""Run the suites, print their figures as Markdown, and fail if a target is missed."""

import argparse
import os
import platform
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks.workspace import Workspace

SUITES = ("queries", "live", "memory", "training", "evaluation", "scale", "size")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of: {', '.join(SUITES)}")
    chosen = parser.parse_args().suites or SUITES
    if unknown := set(chosen) - set(SUITES):
        parser.error(f"there is no suite {unknown.pop()}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    missed = 0
    with tempfile.TemporaryDirectory(prefix="slopespark-bench-") as scratch:
        space = Workspace(Path(scratch))
        for name in chosen:
            print(f"\n| {name.capitalize()} | Measured | Target |\n|---|---|---|", flush=True)
            for figure in import_module(f"benchmarks.{name}").figures(space):
                verdict = figure.target + ": MISSED" * (not figure.met)
                print(f"| {figure.what} | {figure.measured} | {verdict} |", flush=True)
                missed += not figure.met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
