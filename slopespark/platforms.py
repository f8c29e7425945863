"""What this process runs on, and under."""

import os
from contextlib import suppress
from pathlib import Path

from slopespark.errors import SlopesparkError


def require_posix() -> None:
    """Model folders rest on POSIX file locks, and on replacing files that others have open."""
    try:
        import fcntl  # noqa: F401
    except ImportError:
        raise SlopesparkError(
            "slopespark needs POSIX file locks, which Windows does not have. "
            "Run it on Linux: under WSL, or in a container."
        ) from None


def is_submitted() -> bool:
    """Whether spark-submit started this process. It then owns the JVM, its settings and its log."""
    return "PYSPARK_GATEWAY_PORT" in os.environ


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def memory() -> int:
    """The machine's memory in bytes, or the container's if that is less."""
    size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            return min(size, int(Path("/sys/fs/cgroup", limit).read_text()))
    return size


def user_cache() -> Path | None:
    """Our folder among the user's caches. None if they have no home."""
    with suppress(RuntimeError):
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "slopespark")
    return None
