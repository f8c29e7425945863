"""Train as a whole process, and read its costs from Spark's event log."""

import json
import os
import shutil
from pathlib import Path
from typing import NamedTuple

from benchmarks.measure import SLOPESPARK, Usage, watch
from benchmarks.workspace import Workspace
from slopespark.model.manifest import Counts
from slopespark.model.version import published


class Training(NamedTuple):
    model: Path
    usage: Usage
    counts: Counts
    tasks: int
    shuffled_bytes: int
    model_bytes: int

    @property
    def bytes_per_rating(self) -> float:
        return self.shuffled_bytes / self.counts.ratings

    @property
    def seconds_per_pair(self) -> float:
        return self.usage.seconds / self.counts.rating_pairs


def logged_training(space: Workspace, ratings: Path) -> Training:
    folder = space.scratch / "logged"
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "events").mkdir(parents=True)
    settings = {"enabled": "true", "dir": folder / "events", "compress": "false"}
    lines = [f"spark.eventLog.{name} {value}\n" for name, value in settings.items()]
    (folder / "spark-defaults.conf").write_text("".join(lines))
    model = folder / "model"
    environment = os.environ | {"SPARK_CONF_DIR": str(folder)}
    usage = watch(*SLOPESPARK, "train", ratings, "--model", model, env=environment)

    logs = [file for file in (folder / "events").rglob("*local-*") if file.is_file()]
    lines = [line for log in logs if log.name[0] != "." for line in log.read_text().splitlines()]
    ends = [event for event in map(json.loads, lines) if event["Event"] == "SparkListenerTaskEnd"]
    writes = (end["Task Metrics"]["Shuffle Write Metrics"] for end in ends)
    shuffled = sum(write["Shuffle Bytes Written"] for write in writes)
    with published(model) as version:
        size = sum(file.bytes for file in version.manifest.files)
        return Training(model, usage, version.manifest.counts, len(ends), shuffled, size)
