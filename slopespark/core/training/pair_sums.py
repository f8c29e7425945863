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


def added(base: Iterable[Sums], extra: Iterable[Sums], sign: int = 1) -> Iterator[Sums]:
    """base + sign * extra, in a batch for each of `base`, and then the rest of `extra`."""
    extra = (_times(sign, batch) for batch in extra)
    waiting = next(extra, None)
    for batch in base:
        keys = _keys(batch)
        due = []
        while waiting is not None:
            stop = int(_keys(waiting).searchsorted(keys[-1], "right"))
            due.append({name: column[:stop] for name, column in waiting.items()})
            if stop < len(waiting["count"]):
                waiting = {name: column[stop:] for name, column in waiting.items()}
                break
            waiting = next(extra, None)
        yield _add(batch, keys, _joined(due)) if due else batch
    if waiting is not None:
        yield waiting
        yield from extra


def in_points(batch: Sums, decimals: int | None) -> Sums:
    """Of sums that count in steps."""
    if not decimals:
        return batch
    steps = steps_per_point(decimals)
    divisors = {name: steps**2 if "square" in name else steps for name in batch if "sum" in name}
    return batch | {name: batch[name] / divisor for name, divisor in divisors.items()}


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


def _times(sign: int, batch: Sums) -> Sums:
    if sign == 1:
        return batch
    return {name: column if name in _KEYS else sign * column for name, column in batch.items()}


def _joined(batches: list[Sums]) -> Sums:
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def _add(batch: Sums, keys: Ints, extra: Sums) -> Sums:
    """No key of `extra` lies past the batch's last."""
    extra_keys = _keys(extra)
    at = keys.searchsorted(extra_keys)
    is_new = keys[at] != extra_keys
    new_before = np.cumsum(is_new) - is_new
    places = at + new_before  # Of the extra pairs, in the result.
    is_old = np.ones(len(keys) + is_new.sum(), bool)
    is_old[places[is_new]] = False
    merged = {}
    for name, column in batch.items():
        if is_new.any():
            merged[name] = np.zeros(len(is_old), column.dtype)
            merged[name][is_old] = column
        else:
            merged[name] = np.require(column, requirements="W")
        if name in _KEYS:
            merged[name][places] = extra[name]
        else:
            np.add.at(merged[name], places, extra[name])
    return merged
