"""Which items a list may hold, and which unrated ones may fill it."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from itertools import repeat
from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Bools, Ints
from slopespark.core.loops.dispatch import run
from slopespark.core.query.lists.variety import NO_QUOTA, Quota, best_varied
from slopespark.core.query.pairs import UNKNOWN
from slopespark.errors import InputError, quoted
from slopespark.index.catalogue.catalogue_rows import Catalogue
from slopespark.index.catalogue.stock import Stock

NAMES_SUGGESTED = 3


class Filters(NamedTuple):
    categories: tuple[str, ...] = ()  # Any of these; by default, any at all.
    exclude_categories: tuple[str, ...] = ()
    max_per_category: int | None = None


NO_FILTERS = Filters()


class Selection(NamedTuple):
    stock: Stock
    allowed: Bools  # By item.
    quota: Quota = NO_QUOTA
    spare: Bools | None = None  # By row: the unrated items that may fill a list, if any may.

    def narrowed(
        self,
        index_of: Mapping[str, int],
        candidates: Collection[str] | None,
        exclude: Collection[str],
    ) -> "Selection":
        """To the candidates, if there are any, and without the excluded."""
        allowed = self.allowed
        spare = self.spare
        catalogue = self.stock.catalogue
        if candidates is not None:
            allowed = allowed & self._marked(index_of, candidates)
            spare = None if spare is None else spare & catalogue.marked(candidates)
        if exclude:
            allowed = allowed & ~self._marked(index_of, exclude)
            spare = None if spare is None else spare & ~catalogue.marked(exclude)
        return self._replace(allowed=allowed, spare=spare)

    def fillers(self, listed: Iterable[str], places: int) -> Ints:
        """The rows that come after these items in a list, in the order of their ids."""
        if self.spare is None or places <= 0:
            return np.empty(0, np.int64)
        catalogue = self.stock.catalogue
        spare = self.spare
        room = self.quota.room.copy()
        if len(room):
            names = [name for item in listed for name in catalogue.entry(item).categories]
            np.subtract.at(room, [catalogue.categories[name] for name in names], 1)
            spare = spare & ~catalogue.in_any(n for n in names if not room[catalogue.categories[n]])
        rows = np.flatnonzero(spare)
        one_tier = np.zeros(len(rows), np.int64)
        one_key = np.zeros(len(rows))
        ties = catalogue.id_order[rows]
        top = min(places, len(rows))
        best = run(best_varied, catalogue.labels, room, rows, one_tier, one_key, ties, top)
        return np.asarray(rows[best])

    def _marked(self, index_of: Mapping[str, int], ids: Collection[str]) -> Bools:
        items = np.fromiter(map(index_of.get, ids, repeat(UNKNOWN)), np.int64, len(ids))
        marks = np.zeros(len(self.allowed), bool)
        marks[items[items < len(marks)]] = True  # An item may have come since the snapshot.
        return marks


def check_filters(catalogue: Catalogue, filters: Filters) -> None:
    if filters != NO_FILTERS and not catalogue.categories:
        raise InputError(
            "This model has no categories to filter by. Give its items some, with "
            "`slopespark update --items FILE`."
        )
    for name in filters.categories + filters.exclude_categories:
        if name not in catalogue.categories:
            by_lower_case = {known.lower(): known for known in catalogue.categories}
            near = difflib.get_close_matches(name.lower()[:100], by_lower_case, NAMES_SUGGESTED, 0)
            nearest = ", ".join(quoted(by_lower_case[one]) for one in near)
            raise InputError(f"There is no category {quoted(name)}. The nearest: {nearest}.")


def selection_of(stock: Stock, rated: Bools, filters: Filters) -> Selection:
    """Only a list with filters is filled with unrated items."""
    allowed = rated & ~stock.retired_items
    if filters == NO_FILTERS:
        return Selection(stock, allowed)
    catalogue = stock.catalogue
    check_filters(catalogue, filters)
    passes = ~catalogue.in_any(filters.exclude_categories)
    if filters.categories:
        passes &= catalogue.in_any(filters.categories)
    quota = NO_QUOTA
    if filters.max_per_category is not None:
        most = min(filters.max_per_category, len(passes) + len(rated))
        quota = Quota(stock.labels, np.full(len(catalogue.categories), most, np.int64))
    spare = passes & catalogue.is_described & ~stock.retired_rows
    spare[stock.rows[rated]] = False
    return Selection(stock, allowed & stock.by_item(passes), quota, spare if spare.any() else None)
