"""A digest of all the source that machine code is made from: `core`, and the limits it reads."""

import hashlib
import zipfile
from collections.abc import Iterator
from pathlib import Path

PACKAGE = Path(__file__).parents[2]


def source_digest() -> str | None:
    """Of the files as they are now. None if the package was shipped without its source."""
    digest = hashlib.sha256()
    try:
        package = PACKAGE if PACKAGE.is_dir() else zipfile.Path(PACKAGE.parent) / PACKAGE.name
        for file in [package / "limits.py", *_sources_in(package / "core")]:
            digest.update(file.read_bytes())
    except (OSError, KeyError, ValueError, zipfile.BadZipFile):
        return None
    return digest.hexdigest()[:16]


def _sources_in(folder: Path | zipfile.Path) -> Iterator[Path | zipfile.Path]:
    entries: list[Path | zipfile.Path] = list(folder.iterdir())
    for entry in sorted(entries, key=lambda entry: entry.name):
        if entry.name.endswith(".py"):
            yield entry
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _sources_in(entry)


# Taken at the import, since the package may be upgraded on disk while this process runs.
IMPORTED_SOURCE = source_digest()
