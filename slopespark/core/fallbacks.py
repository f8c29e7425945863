"""What stands in for a prediction that has no evidence."""

from typing import Any

import numpy as np

from slopespark.core.compiling import choose, loop

FALLBACKS = (None, "user-mean", "item-mean", "global-mean", "biases")
BIASES = 4  # What `variance` falls back on. The paper's schemes use the means.


@loop
def fallback(user_mean: Any, item_mean: Any, overall: float) -> tuple[Any, Any]:
    """The first of the means that is not NaN, and its index in FALLBACKS."""
    no_user, no_item = np.isnan(user_mean), np.isnan(item_mean)
    mean = choose(no_user, choose(no_item, overall, item_mean), user_mean)
    return mean, choose(no_user, choose(no_item, 3, 2), 1)
