"""Keep compiled loops on disk, in place of numba's own cache.

That one looks only at the file of the loop that Python calls, so it keeps old machine code when a
callee changes in another file. It also fails on a damaged file and on a full disk, and passes over
a folder that it cannot write to. Here a loop is found by a digest of all the source.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from slopespark.core.loops import code_files
from slopespark.core.loops.source_digest import IMPORTED_SOURCE, source_digest


class CodeCache(NullCache):  # type: ignore[misc]
    """One loop's machine code: a file for each signature."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.may_compile = True

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba compiles if this returns None."""
        for code in code_files.read(self._name(signature, context.codegen())):
            context.refresh()
            with suppress(Exception):
                return CompileResult._rebuild(context, *pickle.loads(code))
        if not self.may_compile:
            raise code_files.NotCompiledError
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if IMPORTED_SOURCE is None:
            return
        if source_digest() != IMPORTED_SOURCE:  # This process may have modules of two releases.
            return
        if result.library.has_dynamic_globals:  # Those are addresses in this process.
            return
        with suppress(Exception):
            code = serialize.dumps(result._reduce())
            code_files.write(self._name(signature, result.codegen), code)

    def _name(self, signature: Any, codegen: Any) -> str:
        versions = sys.version, numba.__version__, np.__version__
        key = repr((str(signature), codegen.magic_tuple(), versions))
        return code_files.name_of(self._function, hashlib.sha256(key.encode()).hexdigest()[:16])
