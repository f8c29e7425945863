"""The figures of `train --dry-run` beside the real ones."""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

from benchmarks.event_log import Training, logged_training
from benchmarks.measure import SLOPESPARK, Figure
from benchmarks.workspace import Workspace


def figures(space: Workspace) -> Iterator[Figure]:
    for name, ratings in [("ml-1m", space.ml_1m), ("The sparse set", space.sparse)]:
        yield from foretold(space, name, ratings, logged_training(space, ratings))


def foretold(space: Workspace, name: str, ratings: Path, real: Training) -> Iterator[Figure]:
    call = [*SLOPESPARK, "train", ratings, "--model", space.scratch / "dry", "--dry-run", "--json"]
    plan = json.loads(subprocess.check_output(list(map(str, call)), stderr=subprocess.DEVNULL))
    for what, estimate, found in [
        ("item pairs, in millions", plan["item_pairs"], real.counts.item_pairs),
        ("shuffle, in MB", plan["shuffle_bytes"], real.shuffled_bytes),
        ("a task's memory, in MB", plan["task_bytes"], real.usage.task_bytes),
        ("model, in MB", plan["model_bytes"], real.model_bytes),
    ]:
        ratio = estimate / found
        measured = f"{estimate / 1e6:,.1f} foretold, {found / 1e6:,.1f} real: {ratio:.2f}x"
        yield Figure(f"{name}: {what}", measured, "within 1.5x", 1 / 1.5 <= ratio <= 1.5)
