"""All that a query reads, at one moment."""

from slopespark.core.arrays import Floats
from slopespark.core.query.model import Model
from slopespark.core.query.recency.next_items import Constants, Terms, terms_of


class Snapshot:
    """Later changes leave it as it is, so a query needs no lock."""

    def __init__(self, model: Model, recent: Floats | None) -> None:
        self.model = model
        self.recent = recent  # Only in a model with times: see `recency.trending`.
        self.rated = model.raters > 0  # By item.
        self._terms: dict[Constants, Terms] = {}

    def terms(self, constants: Constants) -> Terms:
        assert self.recent is not None
        if constants not in self._terms:
            self._terms.setdefault(constants, terms_of(constants, self.recent, self.model.raters))
        return self._terms[constants]
