"""Paths on this machine, on HDFS and on object stores, and what is done alike on all of them."""

import fnmatch
import glob
import os
import re
import shutil
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.parquet as pq

from slopespark.errors import InputError
from slopespark.filesystems.remote import RemotePath
from slopespark.filesystems.stores import STORES
from slopespark.host.platforms import flush_to_disk

__all__ = ["RemotePath"]

PathLike: TypeAlias = str | os.PathLike[str]
Location: TypeAlias = Path | RemotePath

_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+):(?://([^/]*)|(?=/))(.*)", re.DOTALL)
_ON_DATABRICKS = (
    " On Databricks, read files by their mount, /Volumes/... or /dbfs/..., "
    "and write models to the URL of a store."
)


def location_of(location: PathLike | RemotePath) -> Location:
    """A path or a URL. What starts like `scheme:/` never becomes a folder of that name."""
    if isinstance(location, RemotePath):
        return location
    text = os.fspath(location)
    if not (url := _URL.fullmatch(text)):
        return Path(text).expanduser()
    scheme = url[1].lower()
    host = url[2] or ""
    key = url[3]
    if scheme == "file":
        return Path(key if host == "localhost" else host + key).expanduser()
    if scheme not in STORES:
        mount = _ON_DATABRICKS if scheme == "dbfs" else ""
        raise InputError(
            f"{text}: {scheme}: is no store that slopespark can reach. "
            f"Use a path, or a URL of one of: {', '.join(STORES)}.{mount}"
        )
    if not host and scheme != "hdfs":
        raise InputError(f"{text}: this names no bucket. Write {scheme}://BUCKET/PATH, as text.")
    try:
        system = STORES[scheme](host)
    except (OSError, ImportError, pa.ArrowException) as error:
        raise InputError(f"{text}: cannot reach this store ({error}). Check the URL.") from None
    bucket = "" if scheme == "hdfs" else host.partition("@")[0]
    return RemotePath(f"{scheme}://{host}", bucket, PurePosixPath("/"), system) / key.lstrip("/")


def local_path(location: PathLike) -> Path:
    """For what only a file system can hold, such as a journal."""
    url = _URL.fullmatch(os.fspath(location))
    if url and url[1].lower() != "file":
        raise InputError(f"{location}: this cannot be at a URL. Name a path on this machine.")
    return Path(str(location_of(location)))


def children(folder: Location) -> list[Location]:
    """By name; none if this is no folder. What the Finder of macOS leaves there does not count."""
    with suppress(FileNotFoundError, NotADirectoryError):
        found = folder.iterdir() if folder.is_dir() else ()
        return sorted((one for one in found if one.name != ".DS_Store"), key=lambda one: one.name)
    return []


def matches(pattern: Location) -> list[Location]:
    """What a path stands for: itself if it exists, or else what fits it as a glob, by name."""
    if pattern.exists():
        return [pattern]
    if isinstance(pattern, Path):
        return list(map(Path, sorted(glob.glob(str(pattern)))))  # noqa: PTH207 - it may be absolute
    if not re.search(r"[*?[]", str(pattern.key)):
        return []
    return [
        child
        for folder in matches(pattern.parent)
        for child in children(folder)
        if fnmatch.fnmatchcase(child.name, pattern.name)
        and (pattern.name.startswith(".") or not child.name.startswith("."))
    ]


def holds_a_file(folder: Location) -> bool:
    """Whether a file stands where a folder is wanted."""
    with suppress(OSError):  # Credentials for "prefix/" need not cover the key "prefix".
        return folder.exists() and not folder.is_dir()
    return False


def move(source: Location, target: Location) -> None:
    """A file replaces its target. On a remote store, a folder moves file by file."""
    if isinstance(source, Path):
        source.replace(str(target))
    elif source.is_file():
        assert isinstance(target, RemotePath)
        source.replace(target)
    else:
        target.mkdir()
        for child in children(source):
            move(child, target / child.name)
        remove_tree(source)


def remove_tree(location: Location) -> None:
    """Remove a folder with all that it holds, or a file, if it is there."""
    if location.is_file():
        location.unlink(missing_ok=True)
    elif isinstance(location, RemotePath):
        location.remove_tree()
    else:
        with suppress(FileNotFoundError):
            shutil.rmtree(location)


def flush(location: Location) -> None:
    """Make a file or a folder's listing durable. An object is, once it is written."""
    if isinstance(location, Path):
        descriptor = os.open(location, os.O_RDONLY)
        try:
            flush_to_disk(descriptor)
        finally:
            os.close(descriptor)


def open_parquet(file: Location, **options: Any) -> pq.ParquetFile:
    if isinstance(file, Path):
        return pq.ParquetFile(file, **{"pre_buffer": False} | options)
    return pq.ParquetFile(file.address, filesystem=file.system, **options)
