"""A path on HDFS or an object store, behind the methods of `pathlib.Path`.

An object store has keys and no folders. A folder there is whatever lies under a prefix, so none is
ever made: pyarrow would mark every folder above it too, which credentials for one prefix forbid.
"""

import errno
import io
import posixpath
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath
from typing import IO, Any, NamedTuple

from pyarrow import fs

from slopespark.host.backports import Self


class Stat(NamedTuple):
    st_size: int
    st_mtime_ns: int


@dataclass(frozen=True)
class RemotePath:
    root: str  # The URL up to the key, such as "s3://bucket".
    bucket: str  # Empty on HDFS.
    key: PurePosixPath  # It starts with a slash.
    system: fs.FileSystem = field(compare=False)

    def __str__(self) -> str:
        return f"{self.root}{self.key}"

    def __truediv__(self, name: str) -> Self:
        return replace(self, key=PurePosixPath(posixpath.normpath(self.key / name)))

    @property
    def address(self) -> str:
        """The path as `system` takes it."""
        return f"{self.bucket}{self.key}".rstrip("/") or "/"

    @property
    def name(self) -> str:
        return self.key.name

    @property
    def parent(self) -> Self:
        return replace(self, key=self.key.parent)

    def absolute(self) -> Self:
        return self

    def resolve(self) -> Self:
        return self

    def exists(self) -> bool:
        return self.is_dir() or self.is_file()

    def is_file(self) -> bool:
        return bool(self._info().is_file)

    def is_dir(self) -> bool:
        if self.system.type_name == "s3":  # The key "prefix" lies outside "prefix/", so only list.
            return bool(self._listing(recursive=False))
        return bool(self._info().type == fs.FileType.Directory)

    def stat(self) -> Stat:
        info = self._info()
        if not info.is_file:
            raise FileNotFoundError(errno.ENOENT, "No such file", str(self))
        return Stat(info.size, info.mtime_ns)

    def iterdir(self) -> Iterator[Self]:
        # On GCS, a flat listing omits the subfolders that have no marker object.
        listing = self._listing(recursive=self.system.type_name == "gcs")
        if not self.bucket:  # HDFS may answer with whole URLs.
            return (self / info.base_name for info in listing)
        below = (info.path[len(self.address) :].strip("/").partition("/")[0] for info in listing)
        return (self / name for name in dict.fromkeys(below) if name)

    def open(self, mode: str, encoding: str | None = None, newline: str | None = None) -> IO[Any]:
        if "r" in mode:
            stream = self.system.open_input_file(self.address)
        else:
            stream = self.system.open_output_stream(self.address, compression=None)
        return stream if "b" in mode else io.TextIOWrapper(stream, encoding, newline=newline)

    def read_bytes(self) -> bytes:
        with self.open("rb") as file:
            return bytes(file.read())

    def write_bytes(self, content: bytes) -> None:
        with self.open("wb") as file:
            file.write(content)

    def replace(self, target: Self) -> None:
        """Move a file. HDFS deletes the target first, so for a moment there is none."""
        if self.bucket:  # Azure can move only where its namespace is hierarchical.
            self.system.copy_file(self.address, target.address)
            self.unlink()
        else:
            self.system.move(self.address, target.address)

    def mkdir(self, mode: int = 0, parents: bool = False, exist_ok: bool = False) -> None:
        if not self.bucket:
            self.system.create_dir(self.address)

    def unlink(self, missing_ok: bool = True) -> None:
        try:
            self.system.delete_file(self.address)
        except OSError:  # Each store has its own error for what is not there.
            if self.is_file():
                raise

    def remove_tree(self) -> None:
        try:
            self.system.delete_dir(self.address)
        except OSError:
            if self.is_dir():
                raise

    def rmdir(self) -> None:
        if any(self.iterdir()):
            raise OSError(errno.ENOTEMPTY, "Directory not empty", str(self))
        if self.system.type_name != "s3":  # There, pyarrow would then mark the folder above.
            self.remove_tree()

    def _info(self) -> fs.FileInfo:
        return self.system.get_file_info(self.address)

    def _listing(self, recursive: bool) -> list[fs.FileInfo]:
        selector = fs.FileSelector(self.address, allow_not_found=True, recursive=recursive)
        return list(self.system.get_file_info(selector))
