"""All that a query reads, at one moment."""

from slopespark.core.arrays import Floats
from slopespark.core.query.model import Model
from slopespark.core.query.recency.next_items import Constants, Terms, terms_of
from slopespark.index.catalogue.filters import NO_FILTERS, Filters, Selection, selection_of
from slopespark.index.catalogue.stock import Stock

MOST_SELECTIONS_KEPT = 64


class Snapshot:
    """Later changes leave it as it is, so a query needs no lock."""

    def __init__(self, model: Model, recent: Floats | None, stock: Stock) -> None:
        self.model = model
        self.recent = recent  # Only in a model with times: see `recency.trending`.
        self.stock = stock
        self.rated = model.raters > 0  # By item.
        self._terms: dict[Constants, Terms] = {}
        self._selections: dict[Filters, Selection] = {}

    def terms(self, constants: Constants) -> Terms:
        assert self.recent is not None
        if constants not in self._terms:
            self._terms.setdefault(constants, terms_of(constants, self.recent, self.model.raters))
        return self._terms[constants]

    def select(self, filters: Filters = NO_FILTERS) -> Selection:
        if (selection := self._selections.get(filters)) is None:
            selection = selection_of(self.stock, self.rated, filters)
            if len(self._selections) >= MOST_SELECTIONS_KEPT:
                self._selections.clear()
            self._selections[filters] = selection
        return selection
