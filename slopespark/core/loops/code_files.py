"""Where machine code is kept. Whatever goes wrong with a file costs a compilation, and no more."""

import hashlib
import os
import shutil
import stat
import tempfile
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from slopespark.core.loops.source_digest import IMPORTED_SOURCE, PACKAGE
from slopespark.host.platforms import user_cache

BESIDE_THE_SOURCE = PACKAGE / "__pycache__" / "loops"
CHECKSUM_BYTES = 32

in_memory: dict[str, bytes] = {}  # By name: the code that no folder would take.


class NotCompiledError(Exception):
    """A loop has no machine code for these types of arguments yet."""


def name_of(function: Callable[..., Any], variant: str) -> str:
    return f"{IMPORTED_SOURCE}/{function.__module__}.{function.__qualname__}-{variant}"


def has_code_of(function: Callable[..., Any]) -> bool:
    """For any types."""
    for home in _homes():
        with suppress(OSError):
            if any(home.glob(name_of(function, "*"))):
                return True
    return False


def read(name: str) -> Iterator[bytes]:
    """Each whole copy. Damaged code would crash LLVM, so a file has a checksum in front."""
    if name in in_memory:
        yield in_memory[name]
    for home in _homes():
        try:
            content = (home / name).read_bytes()
        except OSError:
            continue
        checksum = content[:CHECKSUM_BYTES]
        code = content[CHECKSUM_BYTES:]
        if checksum == hashlib.sha256(code).digest():
            yield code


def write(name: str, code: bytes) -> None:
    for home in _homes(to_write=True):
        with suppress(OSError):
            _replace(home / name, hashlib.sha256(code).digest() + code)
            _drop_earlier_sources()
            return
    in_memory[name] = code


def writable_home() -> Path | None:
    for home in _homes(to_write=True):
        with suppress(OSError):
            home.mkdir(parents=True, exist_ok=True)
            if os.access(home, os.W_OK):
                return home
    return None


@contextmanager
def taking_turns(work: str) -> Iterator[None]:
    """Of several processes that want a loop, one compiles it, and the others then find it."""
    import fcntl

    with ExitStack() as stack:
        if home := writable_home():
            with suppress(OSError):
                file = home / str(IMPORTED_SOURCE) / f".{zlib.crc32(work.encode())}.lock"
                file.parent.mkdir(exist_ok=True)
                lock = stack.enter_context(file.open("a"))
                fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _homes(to_write: bool = False) -> Iterator[Path]:
    """Best first."""
    if named := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(named, "slopespark")
    if not named or not to_write:
        yield BESIDE_THE_SOURCE
    if caches := user_cache():
        yield caches / "loops"
    with suppress(OSError):  # An executor of Spark often has no home.
        folder = Path(tempfile.gettempdir(), f"slopespark-loops-{os.getuid()}")
        if to_write:
            folder.mkdir(mode=0o700, exist_ok=True)
        if _is_ours_alone(folder):
            yield folder


def _is_ours_alone(folder: Path) -> bool:
    """Anybody can make a folder among the temporary files, and we run what we find in it."""
    status = folder.lstat()
    others_may_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not others_may_write


def _replace(file: Path, content: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    partial = file.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


def _drop_earlier_sources() -> None:
    """Only beside the source: other installations may share the other places."""
    with suppress(OSError):
        for folder in BESIDE_THE_SOURCE.iterdir():
            if folder.is_dir() and folder.name != IMPORTED_SOURCE:
                shutil.rmtree(folder, ignore_errors=True)
