"""Refuse to publish a version whose ratings look worse than those of the current one."""

import logging
from collections.abc import Callable

from slopespark.batch.statistics import Statistics
from slopespark.errors import InputError
from slopespark.filesystems.locations import Location
from slopespark.model.draft import Draft
from slopespark.model.manifest import Manifest
from slopespark.model.version import published
from slopespark.options import PublishOptions, TrainOptions

log = logging.getLogger(__name__)


def check_gate(
    draft: Draft,
    statistics: Statistics,
    options: PublishOptions,
    holdout_error: Callable[[Location], float],
) -> None:
    """`holdout_error` measures the ratings in a version's folder."""
    if not statistics.total("ratings"):
        raise InputError(f"{draft.folder}: the changes would remove every rating. Check them.")
    if draft.follows is None or (options.max_shrink is None and options.max_error_growth is None):
        return
    with published(draft.folder) as current:
        advice = f"Version {current.name} stays current. Check the input, or loosen that bound."
        before, after = _sizes(current.manifest, statistics, isinstance(options, TrainOptions))
        if options.max_shrink is not None and before - after > before * options.max_shrink:
            raise InputError(
                f"{draft.folder}: the ratings shrank from {before:,} to {after:,}, by more than "
                f"--max-shrink {options.max_shrink:g}. {advice}"
            )
        if options.max_error_growth is not None:
            old, new = holdout_error(current.path), holdout_error(draft.path)
            log.info("The holdout MAE goes from %.4f to %.4f", old, new)
            if new > old * (1 + options.max_error_growth + 1e-9):
                raise InputError(
                    f"{draft.folder}: the holdout MAE grew from {old:.4f} to {new:.4f}, by more "
                    f"than --max-error-growth {options.max_error_growth:g}. {advice}"
                )


def _sizes(current: Manifest, statistics: Statistics, rebuilding: bool) -> tuple[int, int]:
    """A rebuild compares files with files, unless the journals' share was not recorded."""
    if rebuilding and (current.trained or current.from_journals or not current.journals):
        return current.counts.ratings - max(current.from_journals, 0), statistics.from_files
    return current.counts.ratings, statistics.total("ratings")
