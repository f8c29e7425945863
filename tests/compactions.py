"""What the tests of compaction share."""


def compact(predictor):
    """One round, in this thread."""
    predictor._storage.compactor.compact(predictor._storage)
    assert predictor._live.changes == 0


def folder_beside(journal):
    return journal.with_name(f"compacted-{journal.name}.d")
