"""Files written for users: whole or not at all, and never over what is there unless asked."""

import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from slopespark.errors import InputError
from slopespark.places import Place, children, move, remove_tree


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


def check_parquet_folder(path: Place, overwrite: bool) -> None:
    """Refuse a place that holds anything, unless it is earlier output that may be replaced."""
    names = [child.name for child in children(path)]
    if not names and not path.is_file():
        return
    if not overwrite:
        raise InputError(f"{path}: this exists. Choose another folder, or pass --overwrite.")
    ours = re.compile(r"part-[0-9]+\.parquet|_SUCCESS|_skipped\.csv")
    if "_SUCCESS" not in names or not all(map(ours.fullmatch, names)):
        raise InputError(f"{path}: this is not earlier output, so it stays. Choose another folder.")


@contextmanager
def new_parquet_folder(path: Place, overwrite: bool) -> Iterator[Place]:
    """Yield a hidden folder to fill. It becomes `path` when the block succeeds."""
    check_parquet_folder(path, overwrite)
    path = path.resolve() if isinstance(path, Path) else path
    partial = path.parent / f".{uuid.uuid4().hex}.partial"
    partial.mkdir(parents=True)
    try:
        yield partial
        check_parquet_folder(path, overwrite)
        (path / "_SUCCESS").unlink(missing_ok=True)
        remove_tree(path)
        move(partial, path)
        (path / "_SUCCESS").write_bytes(b"")
    finally:
        remove_tree(partial)


def unused_name(stem: str, suffix: str) -> Path:
    """A name in the working directory that no file has yet."""
    names = (Path(f"{stem}{f'-{n}' * (n > 1)}{suffix}") for n in count(1))
    return next(name for name in names if not name.exists())
