"""Send a journal's changes to the parts of their users, for a training or an update."""

from contextlib import ExitStack

from pyspark.sql import SparkSession

from slopespark.batch.inputs import Loaded, load
from slopespark.formats.columns import CHANGES
from slopespark.formats.readers.pieces import plan_pieces
from slopespark.journal.staged_changes import Staged, stage_journal
from slopespark.model.draft import Draft
from slopespark.model.folder import SKIPPED
from slopespark.model.version import Version
from slopespark.options import PublishOptions


def load_journal(
    spark: SparkSession,
    stack: ExitStack,
    draft: Draft,
    basis: Version | None,
    options: PublishOptions,
) -> tuple[dict[str, Loaded], Staged]:
    """The results of `stage_journal`, checked like any file of changes."""
    staged = stage_journal(options, draft, basis)
    plain = options.for_journal()
    inputs = {}
    for label, file in staged.files.items():
        pieces = plan_pieces([file], CHANGES, plain)
        inputs[label] = stack.enter_context(load(spark, pieces, CHANGES, plain, ours=True))
        inputs[label].save_skipped(draft.path / f"{SKIPPED}-{label}.csv")
    return inputs, staged
