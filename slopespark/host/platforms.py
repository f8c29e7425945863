"""What this process runs on, and under."""

import math
import os
import subprocess
import sys
import uuid
from contextlib import suppress
from pathlib import Path

from slopespark.errors import InputError, SlopesparkError, quoted
from slopespark.host import cgroups

THREADS_VARIABLE = "SLOPESPARK_THREADS"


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
    """How many threads to work with: as the user says, or else the cores that we may use."""
    if setting := os.environ.get(THREADS_VARIABLE):
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(
                f"{THREADS_VARIABLE} is {quoted(setting)}. Set it to a whole number from 1 up."
            )
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        visible = len(os.sched_getaffinity(0))
    else:
        visible = os.cpu_count() or 1
    return min([visible, *map(math.ceil, cgroups.cpu_quotas())])


def threads_for_files() -> int:
    """A few more, since these mostly wait for a disk or a store."""
    return min(cores() + 4, 32)


def memory() -> int:
    """The machine's memory in bytes, or the container's if that is less."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([physical, *cgroups.memory_limits()])


def user_cache() -> Path | None:
    """Our folder among the user's caches. None if they have no home."""
    with suppress(RuntimeError):
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "slopespark")
    return None


def is_macos() -> bool:
    return sys.platform == "darwin"


def boot_id() -> str:
    """Changes when the machine restarts. Where that cannot be told, it changes with every call."""
    with suppress(OSError, subprocess.CalledProcessError):
        if is_macos():
            return subprocess.check_output(["sysctl", "-n", "kern.bootsessionuuid"], text=True)
        return Path("/proc/sys/kernel/random/boot_id").read_text()
    return uuid.uuid4().hex


def flush_to_disk(descriptor: int) -> None:
    """On macOS, fsync stops at the drive's own cache."""
    import fcntl

    if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
        with suppress(OSError):  # Not every file system has it.
            fcntl.fcntl(descriptor, full_sync)
            return
    os.fsync(descriptor)
