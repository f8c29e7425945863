"""Compile a loop with numba."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Loop = TypeVar("Loop", bound=Callable[..., Any])


def compiled(loop: Loop) -> Loop:
    """Machine code is cached on disk where there is a writable place, else made in each process."""
    try:
        cached = njit(cache=True)(loop)
        # For code in a zip, numba takes the user's cache folder unseen, and fails when it saves.
        folder = Path(cached.stats.cache_path)
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (RuntimeError, ValueError, OSError):
        return cast(Loop, njit(loop))
    return cast(Loop, cached)
