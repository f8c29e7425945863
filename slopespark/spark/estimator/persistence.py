"""Save an estimator or a model where Spark resolves the path, and load it from there."""

import os
import shutil
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

from pyspark.ml.util import DefaultParamsReader, DefaultParamsWriter
from pyspark.sql import SparkSession

from slopespark.errors import InputError, SlopesparkError
from slopespark.filesystems.locations import Location, holds_a_file, location_of
from slopespark.filesystems.output import contents, new_folder
from slopespark.filesystems.stores import STORES
from slopespark.model.draft import copy_version
from slopespark.model.parts import not_shared
from slopespark.model.version import VERSIONS, Version, published
from slopespark.spark.compatibility import metadata_reader, qualified

MODEL = "model"


class Writer(DefaultParamsWriter):
    """Writes the parameters as Spark does, and for a model an ordinary model folder beside them.

    Spark's own writer first deletes what it overwrites, and that may be the model itself.
    """

    instance: Any

    def save(self, path: str) -> None:
        location = _location_for(self.sparkSession, path)
        if not self.shouldOverwrite and (contents(location) or holds_a_file(location)):
            raise InputError(f"{location}: this exists. Use write().overwrite().save(path).")
        tables: Tables | None = getattr(self.instance, "_tables", None)
        with new_folder(location) as folder:
            self.saveImpl(f"file:{folder}" if isinstance(folder, Path) else str(folder))
            if not (folder / "metadata").is_dir():
                raise not_shared(location)
            copy = tables and copy_version(tables.source(), folder / MODEL)
        if tables and copy and not tables.in_place():
            tables.version = Version(location / MODEL / VERSIONS / copy.name, copy.manifest)


class Reader(DefaultParamsReader[Any]):
    def load(self, path: str) -> Any:
        path = os.fspath(path)
        metadata = self.loadMetadata(path, metadata_reader(self.sparkSession))
        with published(self._model_folder(path)) as version:
            tables = Tables(version)
            if _is_a_stage(version.folder.parent):
                tables.keep_a_spare()
        model = cast(Any, self.cls)(tables)._resetUid(metadata["uid"])
        self.getAndSetParams(model, metadata)
        return model

    def _model_folder(self, path: str) -> Location:
        """Version 0.1 saved the model where Python resolves the path, which may be elsewhere."""
        for_python = Path(path.removeprefix("file://")).expanduser().absolute() / MODEL
        try:
            for_spark = _location_for(self.sparkSession, path) / MODEL
        except InputError:
            if not for_python.is_dir():
                raise
            return for_python
        return for_python if for_python.is_dir() and not for_spark.is_dir() else for_spark


class Tables:
    """The version that a model and all its copies answer from."""

    def __init__(self, version: Version) -> None:
        self.version = version
        self._spare: Version | None = None

    def in_place(self) -> bool:
        with suppress(SlopesparkError):
            return Version.at(self.version.path).manifest.files == self.version.manifest.files
        return False

    def source(self) -> Version:
        return self._spare if self._spare and not self.in_place() else self.version

    def keep_a_spare(self) -> None:
        """A Pipeline deletes the folder that it overwrites before it asks its stages to save."""
        folder = Path(tempfile.mkdtemp(prefix="slopespark-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self._spare = copy_version(self.version, folder, link=True)


def _location_for(spark: SparkSession, path: str) -> Location:
    url = os.fspath(path)
    if not url.startswith("dbfs:"):
        location_of(url)  # Refuses an unknown scheme, before Spark looks for its connector.
        url = qualified(spark, url)
    if url.startswith("dbfs:"):  # Databricks takes every plain path for that, a mount's too.
        raise InputError(
            f"{path}: Spark takes this for {url}, which slopespark cannot reach. Use a URL of one "
            f"of: {', '.join(STORES)}; or file:/PATH on a disk that the driver and executors share."
        )
    return location_of(url)


def _is_a_stage(location: Location) -> bool:
    """Whether it was saved as part of a Pipeline, or of the result of a search for parameters."""
    return not {"stages", "bestModel", "subModels"}.isdisjoint(str(location).split("/")[-3:])
