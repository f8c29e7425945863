"""What `make demo [RATINGS=file [ITEMS=file]]` runs. Each step prints its command first."""

import shlex
import subprocess
import sys

import pyarrow.parquet as pq

from slopespark.model.version import published

MODEL = "models/demo"
BEST = "--scheme", "variance", "--rank-by", "neighbours"
FEWEST_USERS_TO_EVALUATE = 50


def slopespark(*arguments: str) -> None:
    print(f"\n$ slopespark {shlex.join(arguments)}", flush=True)
    if status := subprocess.run([sys.executable, "-m", "slopespark", *arguments]).returncode:
        sys.exit(status)


def main(ratings: str, items: str) -> None:
    scale = []
    if not ratings:
        slopespark("dataset", "--output", "data/demo", "--overwrite")
        ratings, items, scale = (
            "data/demo/ratings.csv",
            "data/demo/items.csv",
            ["--scale", "1", "5"],
        )
    titles = ["--items", items] if items else []
    slopespark("train", ratings, "--model", MODEL, *scale, *titles, *BEST)

    with published(MODEL) as version:
        user = pq.read_table(version.parts("ratings")[0], columns=["user"])["user"][0]
        popular = version.items().sort_by([("count", "descending")])["id"][0]
    query = "recommend", "--model", MODEL
    slopespark(*query, "--top", "5", f"--user={user}")
    slopespark(
        *query, "--top", "3", "--explain", f"--rate={popular}={version.manifest.scale.high:g}"
    )
    if version.manifest.counts.users >= FEWEST_USERS_TO_EVALUATE:
        slopespark("evaluate", ratings, *scale, "--report", "models/demo-report")
    print("\nRun `make serve` to rate items in your browser, and watch the list change.")


if __name__ == "__main__":
    main(*sys.argv[1:])
