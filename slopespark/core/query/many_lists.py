"""A compiled pass for jobs that list for many users, where it repays the loading of numba."""

from dataclasses import replace

import numpy as np

from slopespark.core.arrays import Floats, Numbers
from slopespark.core.compiling import compiled
from slopespark.core.query.model import Model
from slopespark.core.query.relevance import sharpened

_sharpened = compiled(sharpened)


def for_many_lists(model: Model) -> Model:
    """The same model. Its lists are the same to the last bit, and come sooner."""
    return replace(model, sharpen=_sharpened_rows)


# rows[position, item] = (count, diff_sum), contiguous. numpy needs four passes for this one.
@compiled
def _sharpened_rows(rows: Numbers) -> Floats:
    fields = rows.reshape(-1)
    powers = np.empty(len(fields) // 2)
    for cell in range(len(powers)):
        powers[cell] = _sharpened(fields[2 * cell])
    return powers.reshape(rows.shape[:2])
