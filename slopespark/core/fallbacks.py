"""What stands in for a prediction that has no evidence."""

import numpy as np

from slopespark.core.arrays import Bools, Floats, Ints

FALLBACKS = (None, "user-mean", "item-mean", "global-mean", "biases")
BIASES = 4  # What `variance` falls back on. The paper's schemes use the means.


def with_fallbacks(
    values: Floats, supported: Bools, user_means: Floats | float, item_means: Floats, overall: float
) -> tuple[Floats, Ints]:
    """The values with each gap filled, and indices into FALLBACKS. A missing mean is NaN."""
    used = np.where(supported, 0, np.where(np.isnan(user_means), 2 + np.isnan(item_means), 1))
    return np.choose(used, np.broadcast_arrays(values, user_means, item_means, overall)), used
