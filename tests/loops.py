"""Run the loops one way or the other, whatever the process has compiled so far."""

import math
from contextlib import contextmanager
from unittest import mock

from slopespark.core.loops import background, dispatch


@contextmanager
def compiled():
    with (
        mock.patch.object(dispatch, "patience", 0),
        mock.patch.object(dispatch.ThisThread, "waits", True),
    ):
        yield
    assert not background.has_failed(), "numba failed, so the loops ran uncompiled"


@contextmanager
def uncompiled():
    background.wait_until_done()
    with (
        mock.patch.object(dispatch, "patience", math.inf),
        mock.patch.object(background, "ready", {}),
    ):
        yield
