"""Files written for users: whole or not at all, and never over what is there unless asked."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from slopespark.errors import InputError


@contextmanager
def new_output(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden name to write to. It becomes `path` when the block succeeds."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Name a file.")
    if path.exists() and not overwrite:
        raise InputError(f"{path}: this file exists. Choose another name, or pass --overwrite.")
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
