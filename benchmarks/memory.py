"""Peak memory of all processes together, on generated ratings."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.measure import SLOPESPARK, Figure, watch, within
from benchmarks.workspace import PAPER_SCHEMES, Workspace


def figures(space: Workspace) -> Iterator[Figure]:
    schemes = [f"--scheme={name}" for name in PAPER_SCHEMES]
    usage = watch(*SLOPESPARK, "evaluate", space.ten_million, "--test-fraction=0.1", *schemes)
    yield within("All-But-One of three schemes, 10 million ratings", usage, 4000)

    items = np.arange(200_000)
    wide, model = space.scratch / "wide.parquet", space.scratch / "wide"
    pd.DataFrame({"user": items // 2, "item": items, "rating": items % 5 + 1}).to_parquet(wide)
    usage = watch(*SLOPESPARK, "train", wide, "--model", model)
    yield within("Train 100,000 users with two items of their own", usage, 4000)
    usage = watch(*SLOPESPARK, "recommend", "--model", model, "--rate", "0=3")
    yield within("Build that model's cache and serve a top-10", usage, 500)
