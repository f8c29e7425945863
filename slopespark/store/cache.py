"""Keep a version's query index on disk as memory-mapped arrays.

The index is derived from the Parquet tables, so it may be deleted at any time. It lives in the
model's `cache/` folder, or in the user's cache if the model is read-only or remote.
"""

import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from slopespark.core.arrays import Numbers
from slopespark.errors import ModelError
from slopespark.store.indexing import ARRAYS, LAYOUT, build_index
from slopespark.store.locks import lock_file
from slopespark.store.version import CACHE, Version

BUILDING = ".building"


def open_index(version: Version) -> dict[str, Numbers]:
    """Map the index of a version, building it first if there is none or it is damaged."""
    name = f"{version.name}-{_fingerprint(version)}"
    homes = list(_homes(version))
    for home in homes:
        with suppress(OSError, ValueError, EOFError):
            return _map(home / name)
    for home in homes:
        with suppress(OSError), _alone_in(home):
            with suppress(OSError, ValueError, EOFError):
                return _map(home / name)  # Another process built it while this one waited.
            return _build(version, home / name)
    try:
        # A map outlives its file, so this serves one process and leaves nothing behind.
        with tempfile.TemporaryDirectory() as home_of_last_resort:
            return _build(version, Path(home_of_last_resort, name))
    except OSError as error:
        raise ModelError(
            f"{version.folder}: the query index cannot be written anywhere: {error.strerror}. "
            "Free some space, or point XDG_CACHE_HOME to a writable folder."
        ) from None


def _fingerprint(version: Version) -> str:
    """Changes when a file of the version is touched, so that the checksums are verified anew."""
    files = [(f.sha256, (version.path / f.path).stat().st_mtime_ns) for f in version.manifest.files]
    return _short_hash((LAYOUT, files))


def _short_hash(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]


def _homes(version: Version) -> Iterator[Path]:
    folder = version.folder
    if isinstance(folder, Path):
        folder = folder.resolve()
        yield folder / CACHE
    with suppress(RuntimeError):  # The user may have no home.
        caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        yield caches / "slopespark" / _short_hash(str(folder))


def _map(folder: Path) -> dict[str, Numbers]:
    def mapped(file: Path) -> Numbers:
        try:
            return np.asarray(np.load(file, mmap_mode="c"))  # Changes stay in this process.
        except OSError:  # The system may refuse a writable map that is larger than its memory.
            return np.asarray(np.load(file, mmap_mode="r"))

    # Plain arrays over the maps: numpy's memmap subclass slows every indexing down.
    return {name: mapped(folder / f"{name}.npy") for name in ARRAYS}


def _build(version: Version, folder: Path) -> dict[str, Numbers]:
    version.verify()
    building = folder.with_name(BUILDING)
    shutil.rmtree(building, ignore_errors=True)
    building.mkdir()
    maps = []

    def allocate(name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Numbers:
        path = building / f"{name}.npy"
        maps.append(np.lib.format.open_memmap(path, "w+", dtype, shape))
        if hasattr(os, "posix_fallocate"):
            # A full disk must fail here: met while writing through a map, it kills the process.
            with path.open("r+b") as file:
                os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
        return np.asarray(maps[-1])

    try:
        build_index(version, allocate)
        for mapped in maps:
            mapped.flush()
        index = _map(building)
        for outdated in folder.parent.iterdir():  # Readers keep what they have mapped.
            if re.fullmatch(r"[0-9]{6,}-[0-9a-f]{16}", outdated.name):
                shutil.rmtree(outdated, ignore_errors=True)
        building.rename(folder)
        return index
    finally:
        shutil.rmtree(building, ignore_errors=True)


@contextmanager
def _alone_in(home: Path) -> Iterator[None]:
    """Let one process at a time build here, so that the others can use its work."""
    home.mkdir(parents=True, exist_ok=True)
    with (home / ".lock").open("a") as lock:
        lock_file(lock)
        yield
