"""A journal's changes, as an input of a training or an update."""

from contextlib import ExitStack

from slopespark.batch.reading.inputs import Files
from slopespark.batch.reading.loaded_rows import Loaded, load
from slopespark.batch.runner import Runner
from slopespark.formats.columns import JOURNAL_ENTRIES
from slopespark.journal.staged_changes import Staged
from slopespark.model.draft import Draft
from slopespark.model.folder import SKIPPED
from slopespark.options import PublishOptions


def load_journal(
    runner: Runner, stack: ExitStack, staged: Staged, draft: Draft, options: PublishOptions
) -> dict[str, Loaded]:
    """By label, checked like any file of changes. The rows are kept until `stack` ends."""
    reading = options.for_journal()
    inputs = {}
    for label, file in staged.files.items():
        source = Files.at([file], JOURNAL_ENTRIES, reading)
        inputs[label] = stack.enter_context(
            load(runner, source, JOURNAL_ENTRIES, reading, ours=True)
        )
        inputs[label].save_skipped(draft.path / f"{SKIPPED}-{label}.csv")
    return inputs
