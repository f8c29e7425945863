"""Progress bars on standard error. They appear only on a terminal, and only for long work."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tqdm import tqdm


def progress_bar(label: str, total: int | None, unit: str) -> tqdm[Any]:
    """A bar to use in a `with` block, and to advance with `update`."""
    from tqdm import tqdm  # A query on a cached model draws no bar, and should not pay for one.

    return tqdm(
        desc=label,
        total=total,
        unit=f" {unit}",
        unit_scale=total is None or total >= 10_000,
        disable=None,
        leave=False,
        delay=0.5,
        miniters=0,
    )
