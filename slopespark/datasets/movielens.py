"""Download a MovieLens data set from GroupLens Research."""

import http.client
import shutil
import tempfile
import urllib.request
import zipfile
import zlib
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from slopespark.errors import SlopesparkError
from slopespark.filesystems.output import new_output
from slopespark.progress import progress_bar

HOME = "https://files.grouplens.org/datasets/movielens"

# The ratings, the titles, and the terms of use.
MEMBERS = {
    "ml-100k": ("u.data", "u.item", "README"),
    "ml-1m": ("ratings.dat", "movies.dat", "README"),
    "ml-latest-small": ("ratings.csv", "movies.csv", "README.txt"),
    "ml-25m": ("ratings.csv", "movies.csv", "README.txt"),
}


def download(name: str, folder: Path, mirror: str = HOME, overwrite: bool = False) -> list[Path]:
    """Fetch and unpack a set, and return the paths of its MEMBERS."""
    url = f"{mirror.rstrip('/')}/{name}.zip"
    paths = [folder / member for member in MEMBERS[name]]
    with ExitStack() as stack:
        partials = [stack.enter_context(new_output(path, overwrite)) for path in paths]
        file = stack.enter_context(tempfile.TemporaryFile(dir=folder))
        _fetch(url, file)
        try:
            # Members are taken by name, so the archive has no say in where anything lands.
            archive = stack.enter_context(zipfile.ZipFile(file))
            for member, partial in zip(MEMBERS[name], partials, strict=True):
                with archive.open(f"{name}/{member}") as packed, partial.open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
        except (zipfile.BadZipFile, zlib.error, KeyError) as error:
            raise SlopesparkError(
                f"{url}: this is not a whole {name} archive ({error}). Try again, or use --mirror."
            ) from None
    return paths


def _fetch(url: str, file: IO[bytes]) -> None:
    try:
        with (
            urllib.request.urlopen(url, timeout=60) as response,
            progress_bar("Downloading", getattr(response, "length", None), "B") as bar,
        ):
            while chunk := response.read(1 << 16):
                bar.update(file.write(chunk))
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise SlopesparkError(
            f"{url}: the download failed ({error}). Check the connection, or use --mirror."
        ) from None
