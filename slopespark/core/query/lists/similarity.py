"""Similar items: those that the same people rated."""

import numpy as np

from slopespark.core.arrays import Bools, Numbers
from slopespark.core.loops.dispatch import run
from slopespark.core.query.changes import NONE
from slopespark.core.query.lists.relevance import RATERS_PRIOR
from slopespark.core.query.lists.variety import Quota, best_varied
from slopespark.core.query.model import Model, changed_row
from slopespark.core.query.pairs import ALL, DIFF_SUMS, column, stored_row

SIMILAR = np.dtype(
    [("item", np.int64), ("similarity", float), ("support", np.int64), ("deviation", float)]
)


def most_similar(model: Model, item: int, allowed: Bools, quota: Quota, top: int) -> Numbers:
    """A SIMILAR for each, by the cosine of the two items' sets of raters, damped."""
    row = stored_row(model.pairs, item, ALL)
    if model.changes.latest[item] != NONE:
        row = run(changed_row, model, item, ALL, DIFF_SUMS)
    cells = np.flatnonzero(row.counts)
    others = column(row.columns, cells)
    cells = cells[allowed[others]]
    others = others[allowed[others]]
    found = np.empty(len(cells), SIMILAR)
    found["item"] = others
    found["support"] = row.counts[cells]
    raters = (model.raters[item] + RATERS_PRIOR) * (model.raters[others] + RATERS_PRIOR)
    found["similarity"] = scores = found["support"] / np.sqrt(raters)
    found["deviation"] = row.diff_sums[cells] / found["support"] / model.steps
    one_tier = np.zeros(len(cells), np.int64)
    ties = model.id_order[others]
    items = found["item"].copy()
    best = run(best_varied, *quota, items, one_tier, scores, ties, min(top, len(cells)))
    return np.asarray(found[best])
