"""The compiled loop that sums the rating differences of one tile.

Queries never import this module: numba takes longer to load than a whole one-shot query.
"""

from collections.abc import Iterator

import numpy as np

from slopespark.core.arrays import Bools, Floats, Ints, Numbers, run_bounds
from slopespark.core.loops.compiler import compiled
from slopespark.core.polarity import DISLIKED, LIKED

PAIRS_PER_BATCH = 1 << 19
DIFFS_PER_ROUND = 1 << 10  # Few enough to stay in the fastest cache.

# A pair of ratings is added to one of three cells. The bitwise AND of the two ratings' codes names
# that cell, so the inner loop has no branch.
MIXED = 0
BOTH_LIKED = 1
BOTH_DISLIKED = 2

# The fields of a cell. A fourth pads it, so that it never lies across two lines of the cache.
COUNT, SUM, SQUARE_SUM = range(3)
# The rows of the two arrays that take the finished pairs.
WHOLE_COLUMNS = ("item_a", "item_b", "count", "like_count", "dislike_count")
ITEM_A, ITEM_B, ALL_COUNT, LIKE_COUNT, DISLIKE_COUNT = range(5)
REAL_COLUMNS = ("diff_sum", "diff_square_sum", "like_diff_sum", "dislike_diff_sum")
ALL_SUM, ALL_SQUARE_SUM, LIKE_SUM, DISLIKE_SUM = range(4)

# The powers of two up to 2^63 all differ modulo 67.
_PLACE_OF_BIT = np.zeros(67, np.int64)
_PLACE_OF_BIT[[2**place % 67 for place in range(64)]] = range(64)


def sum_tile(
    first: Bools,
    items: Ints,
    ratings: Floats,
    polarity: Ints,
    rows: range,
    columns: range,
    against: Floats | None = None,
) -> Iterator[dict[str, Numbers]]:
    """Yield the sums of each co-rated pair (a in `rows`, b in `columns`, a < b), in order.

    The ratings lie user by user; `first` marks where a user starts, and `items` then ascend.
    A difference is a's rating less b's, or less b's entry in `against`.
    """
    bounds = run_bounds(first)
    raters, spans = _index_raters(bounds, items, rows.start, rows.stop, columns.start)
    like_bits = (polarity == LIKED).astype(np.uint8) * np.uint8(BOTH_LIKED)
    dislike_bits = (polarity == DISLIKED).astype(np.uint8) * np.uint8(BOTH_DISLIKED)
    codes = like_bits | dislike_bits
    # The offsets of items before `columns` wrap around, and are never read.
    offsets = (items - columns.start).astype(np.uint32)
    others = ratings if against is None else against
    cells = np.zeros((3 * len(columns), 4))
    room = DIFFS_PER_ROUND + np.diff(bounds).max(initial=0)
    pending = np.empty(room, np.uint32), np.empty(room)
    row = 0
    while row < len(rows):
        capacity = PAIRS_PER_BATCH + len(columns)
        whole = np.empty((len(WHOLE_COLUMNS), capacity), np.int32)
        real = np.empty((len(REAL_COLUMNS), capacity))
        row, size = _sum_rows(
            row, raters, spans, offsets, ratings, others, codes, pending, cells, whole, real
        )
        if not size:
            continue
        whole[ITEM_A, :size] += rows.start
        whole[ITEM_B, :size] += columns.start
        sums = [*whole[:, :size], *real[:, :size]]
        yield dict(zip(WHOLE_COLUMNS + REAL_COLUMNS, sums, strict=True))


# Row r, the item row_start + r, has the entries raters[r] to raters[r + 1] - 1 of `spans`.
# An entry is (the position of a rating, and the start and stop of its user's ratings in the
# tile's columns that come after it).
@compiled
def _index_raters(
    bounds: Ints, items: Ints, row_start: int, row_stop: int, column_start: int
) -> tuple[Ints, Numbers]:
    raters = np.zeros(row_stop - row_start + 1, np.int64)
    for item in items:
        if item < row_stop:
            raters[item - row_start + 1] += 1
    for row in range(1, len(raters)):
        raters[row] += raters[row - 1]
    free = raters.copy()
    spans = np.empty((raters[-1], 3), np.uint32)
    for user in range(len(bounds) - 1):
        start = bounds[user]
        stop = bounds[user + 1]
        first_column = start
        while first_column < stop and items[first_column] < column_start:
            first_column += 1
        for position in range(start, stop):
            if items[position] < row_stop:
                row = items[position] - row_start
                entry = spans[free[row]]
                entry[0] = position
                entry[1] = max(position + 1, first_column)
                entry[2] = stop
                free[row] += 1
    return raters, spans


# cells[3 * slot + MIXED | BOTH_LIKED | BOTH_DISLIKED] = a cell,
# for one row at a time. A column is its own slot, except in a sparse row: its few columns take the
# first slots, which stay in the cache. Finished pairs fill the columns of `whole` and `real` until
# a further row might not fit. Returns the next row and the number of pairs.
@compiled
def _sum_rows(
    row: int,
    raters: Ints,
    spans: Numbers,
    offsets: Numbers,
    values: Floats,
    others: Floats,
    codes: Numbers,
    pending: tuple[Numbers, Floats],
    cells: Floats,
    whole: Ints,
    real: Floats,
) -> tuple[int, int]:
    size = 0
    width = len(cells) // 3
    every_column = np.arange(width, dtype=np.uint32)
    marks = np.zeros(width // 64 + 1, np.uint64)
    slots = np.empty(width, np.uint32)
    while row < len(raters) - 1 and size + width <= whole.shape[1]:
        entries = spans[raters[row] : raters[row + 1]]
        work = 0
        for entry in range(len(entries)):
            work += int(np.int64(entries[entry, 2]) - np.int64(entries[entry, 1]))
        if work > width:
            touched = every_column
            _add_row(entries, offsets, None, values, others, codes, pending, cells)
        else:  # Scanning every column would cost items squared on a sparse catalogue.
            touched = _touched(entries, offsets, work, marks)
            for slot in range(len(touched)):
                slots[touched[slot]] = slot
            _add_row(entries, offsets, slots, values, others, codes, pending, cells)
        for slot in range(len(touched)):
            column = touched[slot]
            base = 3 * slot
            mixed = base + MIXED
            liked = base + BOTH_LIKED
            disliked = base + BOTH_DISLIKED
            count = cells[mixed, COUNT] + cells[liked, COUNT] + cells[disliked, COUNT]
            if count > 0:
                whole[ITEM_A, size] = row
                whole[ITEM_B, size] = column
                whole[ALL_COUNT, size] = count
                real[ALL_SUM, size] = cells[mixed, SUM] + cells[liked, SUM] + cells[disliked, SUM]
                real[ALL_SQUARE_SUM, size] = (
                    cells[mixed, SQUARE_SUM]
                    + cells[liked, SQUARE_SUM]
                    + cells[disliked, SQUARE_SUM]
                )
                whole[LIKE_COUNT, size] = cells[liked, COUNT]
                real[LIKE_SUM, size] = cells[liked, SUM]
                whole[DISLIKE_COUNT, size] = cells[disliked, COUNT]
                real[DISLIKE_SUM, size] = cells[disliked, SUM]
                size += 1
                for field in range(4):
                    cells[mixed, field] = cells[liked, field] = cells[disliked, field] = 0.0
        row += 1
    return row, size


# A row's raters lie all over memory. Their differences are first listed in `pending`, as (cell,
# difference), and then added: apart, the first loop is vectorised and overlaps its cache misses.
@compiled
def _add_row(
    entries: Numbers,
    offsets: Numbers,
    slots: Numbers | None,
    values: Floats,
    others: Floats,
    codes: Numbers,
    pending: tuple[Numbers, Floats],
    cells: Floats,
) -> None:
    targets, diffs = pending
    held = np.uint64(0)  # Unsigned indices spare each access the check for a negative one.
    for entry in range(len(entries)):
        position = entries[entry, 0]
        start = np.uint64(entries[entry, 1])
        value = values[position]
        code = codes[position]
        length = np.uint64(entries[entry, 2]) - start
        for step in range(length):
            slot = offsets[start + step] if slots is None else slots[offsets[start + step]]
            targets[held + step] = 3 * slot + (code & codes[start + step])
            diffs[held + step] = value - others[start + step]
        held += length
        if held >= DIFFS_PER_ROUND or entry == len(entries) - 1:
            for at in range(held):
                cell = targets[at]
                diff = diffs[at]
                cells[cell, COUNT] += 1.0
                cells[cell, SUM] += diff
                cells[cell, SQUARE_SUM] += diff * diff
            held = np.uint64(0)


# The columns where a row has pairs, ascending; some may repeat. `marks` has a zero bit for each.
@compiled
def _touched(entries: Numbers, offsets: Numbers, work: int, marks: Numbers) -> Numbers:
    columns = np.empty(work, np.uint32)
    size = 0
    for entry in range(len(entries)):
        for other in range(entries[entry, 1], entries[entry, 2]):
            columns[size] = offsets[other]
            size += 1
    if work * 64 < len(marks):  # Too few to repay a pass over the marks.
        columns.sort()
        return columns
    for column in columns:
        marks[column >> 6] |= np.uint64(1) << np.uint64(column & 63)
    size = 0
    for word in range(len(marks)):
        while marks[word]:
            others = marks[word] & (marks[word] - np.uint64(1))  # All but the lowest bit.
            columns[size] = 64 * word + _PLACE_OF_BIT[(marks[word] ^ others) % np.uint64(67)]
            marks[word] = others
            size = size + 1
    return columns[:size]
