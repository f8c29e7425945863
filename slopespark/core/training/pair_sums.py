"""Add one ordered stream of pair sums to another, a batch at a time."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

import numpy as np

from slopespark.core.arrays import Ints, Numbers
from slopespark.core.scale import Scale, steps_per_point

Sums: TypeAlias = dict[str, Numbers]  # The columns of `deviations`, ordered by item_a and item_b.

_KEYS = ("item_a", "item_b")

# Whole numbers are exact up to 2^53. This leaves room for the rounding of steps into points.
LARGEST_EXACT_SUM = 2.0**49
# Sums of doubles keep rounding errors of their largest terms, even once those are taken out.
MOST_NARROWING = 100


def can_subtract(most_raters: int, old: Scale, new: Scale, decimals: int | None) -> bool:
    """Whether ratings in the range `old` can leave the sums without a trace, beside `new` ones."""
    width = max(old.high, new.high) - min(old.low, new.low)
    if decimals is None:
        return width <= MOST_NARROWING * (new.high - new.low)
    return most_raters * (width * steps_per_point(decimals)) ** 2 < LARGEST_EXACT_SUM


def added(base: Iterable[Sums], extra: Iterable[Sums], sign: int) -> Iterator[Sums]:
    """base + sign * extra. It is quickest when `extra` is the smaller."""
    extra = iter(extra)
    waiting = next(extra, None)
    for batch in base:
        keys = _keys(batch)
        while waiting is not None:
            due = int(_keys(waiting).searchsorted(keys[-1], "right"))
            batch, keys = _add(batch, keys, {n: c[:due] for n, c in waiting.items()}, sign)
            if due < len(waiting["count"]):
                waiting = {name: column[due:] for name, column in waiting.items()}
                break
            waiting = next(extra, None)
        yield batch
    while waiting is not None:
        yield {name: column if name in _KEYS else sign * column for name, column in waiting.items()}
        waiting = next(extra, None)


def settled(batch: Sums, decimals: int | None) -> Sums:
    """Drop the pairs that have lost their last co-rater, and the rounding errors of adding."""
    if not batch["count"].all():
        batch = {name: column[batch["count"] > 0] for name, column in batch.items()}
    for name in [name for name in batch if name.endswith("sum")]:
        if decimals is None:
            layer = name.partition("diff")[0]
            batch[name] = np.where(batch[f"{layer}count"], batch[name], 0)
        else:
            places = 2 * decimals if "square" in name else decimals
            batch[name] = np.round(batch[name], places) + 0.0  # Adding 0 turns -0 into 0.
    return batch


def _keys(batch: Sums) -> Ints:
    return np.asarray(batch["item_a"].astype(np.int64) << 32 | batch["item_b"])


def _add(batch: Sums, keys: Ints, extra: Sums, sign: int) -> tuple[Sums, Ints]:
    """No key of `extra` lies past the batch's last."""
    extra_keys = _keys(extra)
    at = keys.searchsorted(extra_keys)
    new = keys[at] != extra_keys
    merged = {}
    for name, column in batch.items():
        values = extra[name] if name in _KEYS else sign * extra[name]
        if name not in _KEYS:
            column = np.require(column, requirements="W")
            column[at[~new]] += values[~new]
        merged[name] = np.insert(column, at[new], values[new]) if new.any() else column
    return merged, _keys(merged) if new.any() else keys
