from unittest import mock

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slopespark.batch import rounds
from slopespark.batch.costs.forecast import task_memory
from slopespark.core.arrays import run_bounds, run_starts
from slopespark.core.polarity import polarity_by_user
from slopespark.core.scale import decimals_of
from slopespark.core.training import kernel, tiling
from slopespark.model.tables import DEVIATIONS
from tests import naive
from tests.examples import rows, trainings


def table_of(*columns):
    return pa.table(columns, ["first", "item", "rating", "polarity"])


@settings(max_examples=200)
@given(
    trainings(),
    st.sets(st.integers(1, 12)),
    st.sampled_from([1, 1000]),
    st.sampled_from([1, 5, 99]),
)
def test_any_tiling_in_any_rounds_gives_each_pair_once_with_its_exact_sums(case, cuts, batch, size):
    training, _ = case
    users, items, ratings = map(np.array, zip(*sorted(rows(training)), strict=True))
    ids, items = np.unique(items, return_inverse=True)
    first, decimals = run_starts(users), decimals_of(ratings)
    sides = polarity_by_user(ratings, run_bounds(first))
    plan = tiling.Tiling(np.unique([0, *(cut for cut in cuts if cut < len(ids)), len(ids)]))

    found = []
    with (
        mock.patch.object(kernel, "PAIRS_PER_BATCH", batch),
        mock.patch.object(rounds, "RATINGS_PER_ROUND", size),
    ):
        for tile, sent, starts in plan.route(first, items):
            columns = starts, items[sent].astype(np.int32), ratings[sent], sides[sent]
            stream = [pa.table(batch) for batch in table_of(*columns).to_batches(2)]
            for sums in rounds.tile_sums(plan, tile, stream, decimals):
                found += zip(*(sums[name] for name in DEVIATIONS.names), strict=True)

    expected = naive.pair_sums(training)
    assert sorted((ids[a], ids[b]) for a, b, *_ in found) == sorted(expected)
    for a, b, *sums in found:
        wanted = list(map(float, expected[ids[a], ids[b]]))
        assert sums == (pytest.approx(wanted, abs=1e-12) if decimals is None else wanted)


def test_sums_stay_exact_past_two_to_the_24():
    users = 300_001
    first, items = np.tile([True, False], users), np.tile(np.int32([0, 1]), users)
    ratings, sides = np.tile([99.9, 0.0], users), np.tile(np.int8([1, -1]), users)
    stream = [table_of(first, items, ratings, sides)]
    [sums] = rounds.tile_sums(tiling.Tiling(np.array([0, 2])), 0, stream, 1)
    assert sums["diff_sum"].tolist() == [29_970_099.9]
    assert sums["diff_square_sum"].tolist() == [2_994_012_980.01]


def test_a_user_goes_only_to_the_tiles_where_they_have_a_pair():
    plan = tiling.Tiling(np.array([0, 2, 4]))
    first, items = np.array([1, 0, 0, 1, 0, 1], bool), np.array([0, 1, 2, 0, 3, 2])
    sent = {plan.tiles[tile]: rows.tolist() for tile, rows, _ in plan.route(first, items)}
    assert sent == {(0, 1): [0, 1, 2, 3, 4], (0, 0): [0, 1]}


def test_blocks_follow_the_work_and_not_the_width_of_the_catalogue():
    wide = tiling.plan_tiles(np.ones(200_000, int), np.ones(200_000, int), cores=64)
    heavy = tiling.plan_tiles(np.full(2_000, 500), np.full(2_000, 200_000), cores=32)
    assert len(wide.tiles) <= 3
    assert len(heavy.tiles) >= 32


def planned(ratings, cores):
    """For a catalogue like the benchmark's, where a rating has 700 others of its user beside it."""
    popularity = np.random.default_rng(0).lognormal(0, 1.3, 17_770)
    raters = np.ceil(ratings * popularity / popularity.sum()).astype(np.int64)
    return tiling.plan_tiles(raters, raters * 700, cores)


@pytest.mark.parametrize("cores", [2, 32, 500])
def test_the_blocks_stop_growing_with_the_ratings(cores):
    blocks = [len(planned(10**power, cores).bounds) - 1 for power in (7, 9, 12, 14)]
    assert blocks[2] == blocks[3] <= max(5, 2 * blocks[1])
    assert cores > 2 or blocks == [5] * 4


def test_ten_billion_ratings_on_500_cores_cost_in_line_and_fit_a_task():
    """A rating goes to at most one tile for each block, so the blocks bound its copies."""
    plans = {billions: planned(billions * 10**9, cores=500) for billions in (1, 10, 20)}
    copies = {billions: len(plan.bounds) - 1 for billions, plan in plans.items()}
    assert copies[1] == copies[10] == 32
    assert copies[20] <= 1.3 * copies[10]
    assert len(plans[10].tiles) >= 500
    assert np.diff(plans[10].bounds).max() ** 2 <= tiling.MOST_PAIRS_PER_TILE
    ratings_in_a_tile = 2 * 10**10 / copies[10]
    assert task_memory(ratings_in_a_tile) == task_memory(ratings_in_a_tile / 10) < 1.5e9


def test_one_very_heavy_user_is_spread_over_tiles():
    plan = tiling.plan_tiles(np.ones(20_000, int), np.full(20_000, 19_999), cores=2)
    assert len(plan.tiles) >= 6
    assert np.diff(plan.bounds).max() <= 20_000 / 3


@pytest.mark.parametrize("copies", [1, 7, 20_000])
def test_rating_equal_to_the_mean_is_neither_liked_nor_disliked(copies):
    ratings = np.random.default_rng(0).permutation([0.2, 0.4, 0.6] * copies)
    sides = polarity_by_user(ratings, np.array([0, len(ratings)]))
    assert sides.tolist() == [{0.2: -1, 0.4: 0, 0.6: 1}[rating] for rating in ratings]
