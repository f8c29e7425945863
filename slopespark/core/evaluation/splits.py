"""Seeded choices that depend on the ids alone, so that any task makes the same ones."""

from collections.abc import Iterable
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers

PAPER_TRAINING = 50_000
PAPER_TEST = 100_000


class Cuts(NamedTuple):
    """A row whose position is below `training` is for training; else below `test`, for test."""

    training: float
    test: float = np.inf


def fingerprints(ids: Iterable[bytes], kind: bytes) -> Numbers:
    digests = (blake2b(text, digest_size=8, person=kind).digest() for text in ids)
    return np.frombuffer(b"".join(digests), "<u8")


def draws(keys: Numbers, seed: int) -> Floats:
    """A number in [0, 1) for each key, by the mixing steps of SplitMix64."""
    mixed = keys + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in [(30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)]:
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(((mixed ^ (mixed >> np.uint64(31))) >> np.uint64(11)) / 2.0**53)


def paper_cuts(positions: Floats, sizes: Ints, total: int) -> Cuts:
    """Take whole users, in the order of their positions, until each set has its ratings.

    Training takes about half of a data set that is too small for both.
    """
    taken = np.cumsum(sizes)
    positions = np.append(positions, np.inf)
    training = int(taken.searchsorted(min(PAPER_TRAINING, total // 2))) + 1
    test = int(taken.searchsorted(taken[training - 1] + PAPER_TEST)) + 1
    return Cuts(positions[training], positions[min(test, len(sizes))])
