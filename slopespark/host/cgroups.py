"""The limits of Linux's control groups, by which containers and systemd share out a machine.

A process is held by its own group and by every group above it. A file that is missing, or that
holds "max" or -1, sets no limit.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

MOUNT = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def cpu_quotas() -> Iterator[float]:
    """In cores."""
    for group in _groups("cpu"):
        version_2 = _numbers(group / "cpu.max")
        version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        for numbers in (version_2, version_1):
            if len(numbers) == 2:
                quota, period = numbers
                yield quota / period


def memory_limits() -> Iterator[int]:
    """In bytes."""
    for group in _groups("memory"):
        yield from _numbers(group / "memory.max")
        yield from _numbers(group / "memory.limit_in_bytes")


def _groups(controller: str) -> Iterator[Path]:
    """In a container, the mount itself may stand for the process's own group."""
    for line in _text(MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:  # Version 2 has one tree for all controllers.
            tree = MOUNT
        elif controller in controllers.split(","):
            tree = MOUNT / controller
        else:
            continue
        own = PurePosixPath(path.lstrip("/"))
        yield from (tree / group for group in (own, *own.parents))


def _numbers(file: Path) -> list[int]:
    return [int(word) for word in _text(file).split() if word.isdecimal()]


def _text(file: Path) -> str:
    with suppress(OSError):
        return file.read_text(errors="replace")
    return ""
