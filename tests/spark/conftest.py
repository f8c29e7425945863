from contextlib import contextmanager
from unittest import mock

import pytest

from slopespark.batch import partitions
from slopespark.core.training import tiling


@pytest.fixture(scope="session")
def divided():
    """Force a number of parts of users, and of blocks of items."""

    @contextmanager
    def force(parts, blocks):
        with (
            mock.patch.object(partitions, "partition_count", return_value=parts),
            mock.patch.object(tiling, "block_count", return_value=blocks),
        ):
            yield

    return force
