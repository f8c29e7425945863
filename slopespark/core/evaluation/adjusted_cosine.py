"""The paper's item-based reference scheme.

P(u)_j = sum_i |sim_ji| (alpha_ji u_i + beta_ji) / sum_i |sim_ji|

sim is the cosine of the co-raters' ratings less their means, and the line is their regression.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Numbers
from slopespark.core.evaluation.tile_votes import Line, Terms

# A difference of sums that is this small a share of them is rounding, and stands for zero.
ROUNDING = 1e-11


class Moments(NamedTuple):
    """Over the co-raters of each pair (a, b)."""

    count: Floats  # type: ignore[assignment]
    a: Floats
    b: Floats
    aa: Floats
    bb: Floats
    ab: Floats


def adjusted_cosine_terms(
    sum_differences: Callable[[tuple[str | None, str | None]], Iterable[dict[str, Numbers]]],
) -> Iterator[list[Terms]]:
    """The terms of each batch of a tile.

    `sum_differences((x, y))` sums x_a - y_b over its pairs. Each names a column, or is None for 0.
    """

    def moments(values: str) -> Iterator[Moments]:
        runs = map(sum_differences, [(values, None), (None, values), (values, values)])
        for a, b, both in zip(*runs, strict=True):
            aa = a["diff_square_sum"]
            bb = b["diff_square_sum"]
            ab = difference(aa + bb, both["diff_square_sum"]) / 2
            yield Moments(a["count"], a["diff_sum"], -b["diff_sum"], aa, bb, ab)

    for raw, around_mean in zip(moments("rating"), moments("centred"), strict=True):
        weight = np.abs(ratio(around_mean.ab, np.sqrt(around_mean.aa * around_mean.bb)))
        for_a = _regression(weight, raw.count, raw.b, raw.a, raw.bb, raw.ab)
        yield [Terms(weight, for_a, _regression(weight, raw.count, raw.a, raw.b, raw.aa, raw.ab))]


def _regression(weight: Floats, n: Floats, x: Floats, y: Floats, xx: Floats, xy: Floats) -> Line:
    """The least-squares line of y on x; flat at the mean of y where x does not vary."""
    alpha = ratio(n * xy - x * y, difference(n * xx, x * x))
    return Line(weight * alpha, weight * (y - alpha * x) / n)


def difference(x: Floats, y: Floats) -> Floats:
    return np.where(np.abs(x - y) > ROUNDING * np.abs(x), x - y, 0)


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Zero where the denominator is."""
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator != 0)
