"""A host's first top-10 from the 100 million ratings, with and without `train --index`."""

import shutil
from collections.abc import Iterator

from benchmarks.measure import SLOPESPARK, Figure, duration, watch
from benchmarks.workspace import Workspace


def figures(space: Workspace) -> Iterator[Figure]:
    ratings = space.on_one_catalogue(100)
    model = space.scratch / "prebuilt"
    for name, flags in [("Without `--index`", []), ("With `--index`", ["--index"])]:
        training = watch(*SLOPESPARK, "train", ratings, "--model", model, *flags, own=True)
        memory = f"{training.peak_bytes / 1e6:,.0f} MB"
        yield Figure(f"{name}: training", f"{duration(training.seconds)}, in {memory}")
        for turn in ("first", "second"):
            listing = watch(*SLOPESPARK, "recommend", "--model", model, "--user", 1)
            yield Figure(f"{name}: a host's {turn} top-10", duration(listing.seconds))
        size = sum(file.stat().st_size for file in model.rglob("*") if file.is_file())
        yield Figure(f"{name}: the model folder by then", f"{size / 1e6:,.0f} MB")
        shutil.rmtree(model)
