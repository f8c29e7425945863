"""Paths on this machine and on object stores, behind the methods of `pathlib.Path`."""

import io
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple, Self, TypeAlias

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from slopespark.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

SCHEMES = ("s3", "s3a", "gs", "hdfs")


class Stat(NamedTuple):
    st_size: int
    st_mtime_ns: int


@dataclass(frozen=True, order=True)
class RemotePath:
    """The part of Path that slopespark uses, on one of pyarrow's file systems."""

    root: str  # What precedes `key` in the URL, such as "s3://".
    key: PurePosixPath
    system: fs.FileSystem = field(compare=False)

    def __str__(self) -> str:
        return f"{self.root}{self.key}"

    def __truediv__(self, name: str) -> Self:
        return replace(self, key=PurePosixPath(os.path.normpath(self.key / name)))

    @property
    def name(self) -> str:
        return self.key.name

    @property
    def parent(self) -> Self:
        return replace(self, key=self.key.parent)

    def absolute(self) -> Self:
        return self

    def exists(self) -> bool:
        return bool(self._info().type != fs.FileType.NotFound)

    def is_file(self) -> bool:
        return bool(self._info().is_file)

    def is_dir(self) -> bool:
        return bool(self._info().type == fs.FileType.Directory)

    def stat(self) -> Stat:
        if not (info := self._info()).is_file:
            raise FileNotFoundError(2, "No such file", str(self))
        return Stat(info.size, info.mtime_ns)

    def iterdir(self) -> Iterator[Self]:
        listing = self.system.get_file_info(fs.FileSelector(str(self.key), allow_not_found=True))
        return (self / info.base_name for info in listing)

    def open(self, mode: str, encoding: str | None = None, newline: str | None = None) -> IO[Any]:
        opener = self.system.open_input_file if "r" in mode else self.system.open_output_stream
        stream = opener(str(self.key), **({} if "r" in mode else {"compression": None}))
        return stream if "b" in mode else io.TextIOWrapper(stream, encoding, newline=newline)

    def read_bytes(self) -> bytes:
        with self.open("rb") as file:
            return bytes(file.read())

    def write_bytes(self, content: bytes) -> None:
        with self.open("wb") as file:
            file.write(content)

    def mkdir(self, parents: bool = False, exist_ok: bool = False) -> None:
        self.system.create_dir(str(self.key))

    def unlink(self, missing_ok: bool = False) -> None:
        with suppress(FileNotFoundError):
            self.system.delete_file(str(self.key))

    def rmdir(self) -> None:
        if any(self.iterdir()):
            raise OSError(39, "Directory not empty", str(self))
        remove_tree(self)

    def _info(self) -> fs.FileInfo:
        return self.system.get_file_info(str(self.key))


Place: TypeAlias = Path | RemotePath


def place_of(location: PathLike | RemotePath) -> Place:
    if isinstance(location, RemotePath):
        return location
    text = os.fspath(location).removeprefix("file://")
    scheme, found, rest = text.partition("://")
    if not found:
        return Path(text).expanduser()
    if scheme not in SCHEMES:
        raise InputError(f"{text}: use a path, or a URL of one of: {', '.join(SCHEMES)}.")
    host, _, key = rest.partition("/")
    try:
        system = _file_system(scheme, host)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{text}: cannot reach this store ({error}). Check the URL.") from None
    if scheme == "hdfs":
        return RemotePath(f"hdfs://{host}", PurePosixPath("/", key), system)
    return RemotePath(f"{scheme}://", PurePosixPath(rest), system)


def _file_system(scheme: str, host: str) -> fs.FileSystem:
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    if scheme.startswith("s3") and endpoint:
        # Named here, the endpoint travels to the executors along with each path.
        region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
        return fs.S3FileSystem(endpoint_override=endpoint, region=region or "us-east-1")
    return fs.FileSystem.from_uri(f"{'s3' if scheme == 's3a' else scheme}://{host}/")[0]


def children(folder: Place) -> list[Place]:
    """By name; none if this is no folder."""
    with suppress(FileNotFoundError, NotADirectoryError):
        return sorted(folder.iterdir(), key=lambda child: child.name) if folder.is_dir() else []
    return []


def move(source: Place, target: Place) -> None:
    """A file replaces its target at one stroke. On an object store, a folder moves file by file."""
    if isinstance(source, Path):
        source.replace(str(target))
    elif source.is_dir():
        target.mkdir()
        for child in children(source):
            move(child, target / child.name)
        remove_tree(source)
    else:
        assert isinstance(target, RemotePath)
        source.system.move(str(source.key), str(target.key))


def remove_tree(folder: Place) -> None:
    with suppress(FileNotFoundError):
        if isinstance(folder, Path):
            shutil.rmtree(folder)
        else:
            folder.system.delete_dir(str(folder.key))


def flush(place: Place) -> None:
    """Make a file or a folder's listing durable. An object is, once it is written."""
    if isinstance(place, Path):
        descriptor = os.open(place, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def open_parquet(file: Place, **options: Any) -> pq.ParquetFile:
    if isinstance(file, Path):
        return pq.ParquetFile(file, **{"pre_buffer": False} | options)
    return pq.ParquetFile(str(file.key), filesystem=file.system, **options)
