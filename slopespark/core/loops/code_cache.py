"""Keep compiled loops on disk, in place of numba's own cache.

That one looks only at the file of the loop that Python calls, so it keeps old machine code when a
callee changes in another file. It also fails on a damaged file and on a full disk. Here a loop is
found by a digest of all the source, and whatever goes wrong costs a compilation and no more.
"""

import hashlib
import os
import pickle
import shutil
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from slopespark.core.loops.source_digest import IMPORTED_SOURCE, PACKAGE, source_digest
from slopespark.host.platforms import user_cache

BESIDE_THE_SOURCE = PACKAGE / "__pycache__" / "loops"
CHECKSUM_BYTES = 32


class CodeCache(NullCache):  # type: ignore[misc]
    """One loop's machine code: a file for each signature, with its checksum in front."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._loop = f"{function.__module__}.{function.__qualname__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for file in self._files(signature, context.codegen()):
            with suppress(Exception):
                content = file.read_bytes()
                checksum = content[:CHECKSUM_BYTES]
                code = content[CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(code).digest():  # Damaged code would crash LLVM.
                    return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if source_digest() != IMPORTED_SOURCE:  # This process may have modules of two releases.
            return
        if result.library.has_dynamic_globals:  # Those are addresses in this process.
            return
        for file in self._files(signature, result.codegen):
            with suppress(Exception):
                code = serialize.dumps(result._reduce())
                _write(file, hashlib.sha256(code).digest() + code)
                break
        _drop_earlier_sources()

    def _files(self, signature: Any, codegen: Any) -> list[Path]:
        """Where the code may be, best first."""
        if IMPORTED_SOURCE is None:
            return []
        versions = sys.version, numba.__version__, np.__version__
        key = repr((str(signature), codegen.magic_tuple(), versions))
        name = f"{self._loop}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
        return [home / IMPORTED_SOURCE / name for home in _homes()]


def _homes() -> Iterator[Path]:
    if named := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(named, "slopespark")
    else:
        yield BESIDE_THE_SOURCE
    if caches := user_cache():
        yield caches / "loops"


def _write(file: Path, content: bytes) -> None:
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
            if folder.name != IMPORTED_SOURCE:
                shutil.rmtree(folder, ignore_errors=True)
