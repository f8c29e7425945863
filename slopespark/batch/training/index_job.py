"""Build a version's index in one task, before the version is published."""

from collections.abc import Callable

from slopespark.batch.runner import Message, Runner
from slopespark.core.loops import dispatch
from slopespark.index.index import prebuild
from slopespark.model.version import Version
from slopespark.options import PublishOptions


def indexer(runner: Runner, options: PublishOptions) -> Callable[[Version], None] | None:
    """For `Draft.publish`, if an index is asked for."""

    def build(version: Version) -> None:
        def in_task(_: int) -> list[Message]:
            dispatch.let_this_thread_wait()
            prebuild(version)
            return []

        with runner.step("Building the index for queries"):
            runner.tasks(1, in_task).collect()

    return build if options.index else None
