"""What more users cost on one catalogue."""

from collections.abc import Iterator

from benchmarks.event_log import Training, logged_training
from benchmarks.measure import Figure, within
from benchmarks.plans import foretold
from benchmarks.workspace import Workspace


def figures(space: Workspace) -> Iterator[Figure]:
    runs = {}
    for millions in (10, 100, 400):
        runs[millions] = logged_training(space, space.on_one_catalogue(millions))
        yield described(runs[millions])
    yield from foretold(space, "100 million", space.on_one_catalogue(100), runs[100])
    for large, small in [(100, 10), (400, 100)]:
        ratio = runs[large].bytes_per_rating / runs[small].bytes_per_rating
        what = f"Shuffled bytes per rating, at {large} against {small} million"
        yield Figure(what, f"{ratio:.2f}x", "at most 1.3x", ratio <= 1.3)
    ratio = runs[400].seconds_per_pair / runs[100].seconds_per_pair
    what = "Time per rating pair, at 400 against 100 million"
    yield Figure(what, f"{ratio:.2f}x", "at most 1.15x", ratio <= 1.15)


def described(run: Training) -> Figure:
    what = (
        f"{run.counts.ratings:,} ratings ({run.counts.rating_pairs / 1e9:,.1f} billion rating "
        f"pairs, {run.seconds_per_pair * 1e9:.1f} ns each; {run.tasks:,} tasks of up to "
        f"{run.usage.task_bytes / 1e6:,.0f} MB; {run.bytes_per_rating:.1f} bytes shuffled for each "
        f"rating; a model of {run.model_bytes / 1e6:,.0f} MB)"
    )
    return within(what, run.usage, 8000)
