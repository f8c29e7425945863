"""A stand-in for HDFS as pyarrow shows it: a local folder that behaves as HDFS is documented to."""

import errno
import time
from pathlib import Path

from pyarrow import fs

GAP_SECONDS = 0.05


class Hdfs(fs.FileSystemHandler):
    def __init__(self, root):
        self.root = str(root)

    @property
    def disk(self):
        return fs.SubTreeFileSystem(self.root, fs.LocalFileSystem())

    def get_type_name(self):
        return "hdfs"

    def normalize_path(self, path):
        return path

    def get_file_info(self, paths):
        return self.disk.get_file_info([path.lstrip("/") for path in paths])

    def get_file_info_selector(self, selector):
        below = fs.FileSelector(selector.base_dir.lstrip("/"), selector.allow_not_found)
        return self.disk.get_file_info(below)

    def create_dir(self, path, recursive):
        self._on_disk(path).mkdir(parents=True, exist_ok=True)

    def delete_dir(self, path):
        self._require(self._on_disk(path).is_dir(), "delete")
        self.disk.delete_dir(path.lstrip("/"))

    def delete_file(self, path):
        """A missing file gives EIO, not ENOENT."""
        self._require(self._on_disk(path).is_file(), "delete")
        self._on_disk(path).unlink()

    def move(self, source, target):
        """A rename makes no folder, and replaces a file only by deleting it first."""
        source, target = self._on_disk(source), self._on_disk(target)
        self._require(source.exists() and target.parent.is_dir(), "rename")
        if target.is_file():
            target.unlink()
            time.sleep(GAP_SECONDS)
        source.rename(target)

    def open_input_file(self, path):
        return self.disk.open_input_file(path.lstrip("/"))

    def open_output_stream(self, path, metadata):
        """Creating a file makes the folders above it."""
        self._on_disk(path).parent.mkdir(parents=True, exist_ok=True)
        return self.disk.open_output_stream(path.lstrip("/"), compression=None)

    def _on_disk(self, path):
        return Path(self.root, path.lstrip("/"))

    def _require(self, holds, action):
        if not holds:
            raise OSError(errno.EIO, f"HDFS {action} failed")

    def _unused(self, *_):
        raise NotImplementedError

    copy_file = delete_dir_contents = delete_root_dir_contents = _unused
    open_append_stream = open_input_stream = _unused
