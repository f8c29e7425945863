"""Cut the triangle of item pairs into tiles that can be summed apart.

Items fall into blocks of consecutive indices, and a tile is a pair of blocks. With the blocks
{A, B} and {C, D}, and the users u1: A B C and u2: A D,

    tile        needs                sums the pairs
    AB x CD     u1: A B C, u2: A D   (A,C) (A,D) (B,C)
    AB x AB     u1: A B              (A,B)
    CD x CD     nobody

Each pair belongs to one tile, so a tile's sums are final. A rating travels to at most one tile per
block, and only to tiles where its user has a pair. The pairs themselves never travel.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from slopespark.core.arrays import Bools, Ints, run_starts, spans

BYTES_PER_PAIR = 7  # In Parquet, on real ratings.
MOST_PAIRS_PER_TILE = 13_000_000  # On average. Each round of a tile's ratings passes over them.
LEAST_WORK_PER_TILE = 5_000_000  # Below this, starting a task costs more than it saves.
LONG_TILE = 10_000_000_000  # About a minute of work.
MOST_WAVES = 4  # Of long tiles on each core. A retry then costs a quarter of the time at most.
WORK_PER_ROW = 60  # Writing one item pair takes about as long as adding up this many rating pairs.


@dataclass(frozen=True)
class Tiling:
    bounds: Ints  # Block k holds the items bounds[k] to bounds[k + 1] - 1.

    @property
    def tiles(self) -> list[tuple[int, int]]:
        """The pairs of blocks. Those on the diagonal are half the size, and so come last."""
        blocks = range(len(self.bounds) - 1)
        return [(a, b) for a in blocks for b in blocks if a < b] + [(a, a) for a in blocks]

    def items_of(self, block: int) -> range:
        return range(int(self.bounds[block]), int(self.bounds[block + 1]))

    def route(self, first: Bools, items: Ints) -> Iterator[tuple[int, Ints, Bools]]:
        """For each tile: its number, the ratings that it needs, and which of them start a user.

        The ratings lie user by user; `first` marks where a user starts, and `items` then ascend.
        """
        blocks = len(self.bounds) - 1
        users = np.cumsum(first) - 1
        block_of_item = np.repeat(np.arange(blocks), np.diff(self.bounds))
        cells = users * blocks + block_of_item[items]
        # [user, block] = how many of the ratings lie there, and where they start.
        lengths = np.bincount(cells, minlength=int(first.sum()) * blocks).reshape(-1, blocks)
        starts = np.cumsum(lengths).reshape(lengths.shape) - lengths
        for tile, (a, b) in enumerate(self.tiles):
            paired = lengths[:, a] > 1 if a == b else (lengths[:, a] > 0) & (lengths[:, b] > 0)
            wanted = np.flatnonzero(paired)[:, None], np.unique([a, b])
            rows = spans(starts[wanted].ravel(), lengths[wanted].ravel())
            if len(rows):
                yield tile, rows, run_starts(users[rows])


def plan_tiles(raters: Ints, partners: Ints, cores: int) -> Tiling:
    """Choose blocks of similar cost. Per item, `partners` counts its raters' other ratings."""
    work = (partners + WORK_PER_ROW * _most_neighbours(partners)) / 2
    blocks = block_count(most_pairs(partners), float(work.sum()), cores)
    cost = np.cumsum(work / max(work.sum(), 1) + raters / raters.sum())
    cuts = np.searchsorted(cost, cost[-1] * np.arange(1, blocks) / blocks, side="right")
    return Tiling(np.unique([0, *cuts, len(raters)]))


def block_count(item_pairs: int, work: float, cores: int) -> int:
    """The fewest blocks that will do, since each adds a copy of the ratings to the shuffle.

    A tile takes its ratings as a stream, so however many there are, the catalogue and the cores
    bound the blocks.
    """
    for_the_catalogue = item_pairs / MOST_PAIRS_PER_TILE
    to_fill_the_cores = min(cores, work / LEAST_WORK_PER_TILE)
    for_cheap_retries = min(MOST_WAVES * cores, work / LONG_TILE)
    tiles = max(for_the_catalogue, to_fill_the_cores, for_cheap_retries)
    return max(math.ceil(math.sqrt(2 * tiles)), 1)


def most_pairs(partners: Ints) -> int:
    """A bound on the item pairs. There are fewer where raters keep to the same items."""
    return int(_most_neighbours(partners).sum()) // 2


def _most_neighbours(partners: Ints) -> Ints:
    return np.minimum(partners, len(partners) - 1)
