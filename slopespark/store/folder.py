"""Look after a model folder as a whole: whose it is, which version is current, and what may go."""

import fcntl
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from slopespark.errors import ModelError, quoted
from slopespark.store.manifest import MANIFEST, NewerFormatError
from slopespark.store.parts import SCRATCH_PREFIX
from slopespark.store.tables import SCHEMAS
from slopespark.store.version import (
    CACHE,
    CURRENT,
    VERSION_NAME,
    VERSIONS,
    PathLike,
    Version,
    current_name,
    model_folder,
    published,
)

SKIPPED = "skipped"  # The files of bad rows start with this.
LOCK = ".lock"


def check_destination(location: PathLike) -> Path:
    """Refuse a path that holds anything but a model which this release may follow."""
    folder = model_folder(location)
    if folder.exists() and not folder.is_dir():
        raise ModelError(f"{folder}: this is a file, not a model folder. Name a new folder.")
    try:
        with published(folder):
            pass
    except NewerFormatError:
        raise
    except ModelError:
        # With no sound model to vouch for the folder, all that it holds must look like ours.
        if stranger := next(_strangers(folder), None):
            raise ModelError(
                f"{folder}: this folder is not a model: it holds {quoted(stranger)}. "
                "It was left as it is. Name a new or empty folder."
            ) from None
    return folder


def _strangers(folder: Path) -> Iterator[Path]:
    versions = sorted(folder.glob(f"{VERSIONS}/*"))
    allowed = {LOCK, "lost+found", ".DS_Store", ".gitkeep", *([CURRENT, CACHE] if versions else [])}
    for entry in sorted(folder.glob("*")):
        if entry.name not in allowed and not (entry.name == VERSIONS and entry.is_dir()):
            yield entry.relative_to(folder)
    for version in versions:
        if not VERSION_NAME.fullmatch(version.name) or version.is_file():
            yield version.relative_to(folder)
        for entry in version.glob("*"):
            if not entry.name.startswith((MANIFEST, CURRENT, SKIPPED, SCRATCH_PREFIX, *SCHEMAS)):
                yield entry.relative_to(folder)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Writers hold this for the moments in which they claim, publish or remove a version."""
    while True:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / LOCK).open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if os.fstat(lock.fileno()).st_nlink:  # Else a first run failed, and took it away.
                yield
                return


def versions_in(folder: Path) -> list[Path]:
    """All version folders, drafts too, oldest first."""
    found = (path for path in folder.glob(f"{VERSIONS}/*") if VERSION_NAME.fullmatch(path.name))
    return sorted(found, key=lambda path: int(path.name))


def _is_draft(version: Path) -> bool:
    """A draft holds its own CURRENT file, locked by its run, until it publishes by moving that."""
    return (version / CURRENT).exists() or not (version / MANIFEST).exists()


def tidy(folder: Path, keep: int | None = None) -> None:
    """Under the lock: remove what dead runs left, and all but `keep` versions, unless in use."""
    current = current_name(folder)
    others = [path for path in versions_in(folder) if path.name != current]
    drafts = list(filter(_is_draft, others))
    old = [path for path in others if path not in drafts][::-1][keep - 1 :] if keep else []
    for version, token in [
        *((path, CURRENT) for path in drafts),
        *((path, MANIFEST) for path in old),
    ]:
        with suppress(OSError), (version / token).open("a") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            (version / MANIFEST).unlink(missing_ok=True)  # If this is cut short, a draft remains.
            shutil.rmtree(version)


def prune(folder: Path, keep: int | None) -> None:
    with locked(folder):
        tidy(folder, keep)


def roll_back(location: PathLike, name: str | None = None) -> Version:
    """Make a kept version current: the named one, or else the one before the current."""
    folder = model_folder(location)
    if not versions_in(folder):
        raise ModelError(f"{folder}: there is no model here. Check the path.")
    with locked(folder):
        kept, current = [p for p in versions_in(folder) if not _is_draft(p)], current_name(folder)
        if name is None:
            found = [path for path in kept if current is None or int(path.name) < int(current)]
        else:
            found = [path for path in kept if path.name == name.zfill(6)]
        if not found:
            wanted = "earlier version" if name is None else f"version {quoted(name)}"
            raise ModelError(
                f"{folder}: there is no {wanted}. "
                f"Choose with --to from: {', '.join(path.name for path in kept)}."
            )
        version = Version.at(found[-1])
        version.verify()
        point(folder / VERSIONS / f".{CURRENT}", version)
    return version


def point(pointer: Path, version: Version) -> None:
    """Write a version's name to `pointer`, and move that onto CURRENT at one stroke."""
    pointer.write_text(f"{version.name}\n", "ascii")
    flush(pointer)
    pointer.replace(version.folder / CURRENT)
    flush(pointer.parent)
    flush(version.folder)


def flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
