"""Compile a loop with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Loop = TypeVar("Loop", bound=Callable[..., Any])


def compiled(loop: Loop) -> Loop:
    """Machine code is cached on disk where there is a writable place, else made in each process."""
    try:
        return cast(Loop, njit(cache=True)(loop))
    except RuntimeError:
        return cast(Loop, njit(loop))
