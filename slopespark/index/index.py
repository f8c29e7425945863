"""A version opened for queries: its model on arrays, its items, and its users' ratings."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike

from slopespark.core.arrays import Numbers
from slopespark.core.query.change_log import ChangeLog
from slopespark.core.query.lists.neighbours import NO_WEIGHTS, Weights, solve_weights
from slopespark.core.query.lists.ranking import WEIGHTED_RANKINGS, ListQuery, Ranking
from slopespark.core.query.model import Model
from slopespark.core.query.pairs import Pairs
from slopespark.core.query.recency.next_items import NO_TERMS
from slopespark.core.query.recency.trending import Clock
from slopespark.core.scale import Scale, steps_per_point
from slopespark.core.variance import Baseline
from slopespark.errors import ModelError
from slopespark.host import forks
from slopespark.host.backports import Self
from slopespark.host.platforms import cores
from slopespark.index.array_files import private_arrays
from slopespark.index.cache import (
    INDEX,
    WEIGHTS,
    cache_folders,
    content_key,
    filling_with,
    open_index,
    open_weights,
)
from slopespark.index.catalogue.catalogue_rows import Catalogue
from slopespark.index.catalogue.filters import Selection
from slopespark.index.catalogue.stock import Stock
from slopespark.index.index_arrays import Tables, build_index, item_sums
from slopespark.index.prebuilt import prebuilt_folder, store
from slopespark.index.row_layout import SumTypes
from slopespark.index.snapshot import Snapshot
from slopespark.index.users.user_ratings import UserRatings
from slopespark.model.locks import in_use
from slopespark.model.manifest import MANIFEST, Manifest
from slopespark.model.parts import not_shared
from slopespark.model.version import Version


class Index(UserRatings):
    """It never changes, and needs no file of the version once it is made."""

    def __init__(
        self,
        manifest: Manifest,
        items: pa.Table,
        arrays: dict[str, Numbers],
        version: Version | None = None,
        folders: list[Path] | None = None,
        catalogue: pa.Table | None = None,
    ) -> None:
        for array in arrays.values():
            array.flags.writeable = False
        super().__init__(arrays)
        self.manifest = manifest
        self.items = items
        self.version = version
        self._folders = folders
        self._catalogue = catalogue
        self._weights = NO_WEIGHTS
        self._solving = forks.new_lock(forks.Rank.WEIGHTS)
        self.item_sums = item_sums(arrays.__getitem__)
        self.clock = Clock(*arrays["clock"].tolist()) if manifest.is_dated else None

    @classmethod
    def of(cls, version: Version) -> Self:
        if not version.path.is_dir():  # As a task finds it, where the folder is not shared.
            raise not_shared(version.path)
        folders = cache_folders(version)
        arrays = open_index(version, folders)
        reference = Version(version.path.absolute(), version.manifest)
        return cls(
            version.manifest, version.items(), arrays, reference, folders, version.catalogue()
        )

    @classmethod
    def private(cls, version: Version) -> Self:
        """For one use, so it leaves no cache behind."""
        return cls(version.manifest, version.items(), private_arrays(partial(build_index, version)))

    @classmethod
    def in_memory(cls, tables: Tables, types: SumTypes | None = None) -> Self:
        """By default, the sums take the narrowest types that hold them."""
        arrays: dict[str, Numbers] = {}

        def allocate(name: str, shape: tuple[int, ...], kind: DTypeLike) -> Numbers:
            return arrays.setdefault(name, np.zeros(shape, kind))

        build_index(tables, allocate, types)
        return cls(tables.manifest, tables.items(), arrays, catalogue=tables.catalogue())

    def __reduce__(self) -> tuple[Any, ...]:
        """One of a model folder travels as a reference to its version."""
        if self.version:
            return _reopened, (self.version,)
        return Index, (self.manifest, self.items, self.arrays, None, None, self._catalogue)

    @cached_property
    def content_key(self) -> str:
        return content_key(self.manifest)

    @cached_property
    def item_ids(self) -> list[str]:
        return list(self.items["id"].to_pylist())

    @cached_property
    def titles(self) -> list[str | None]:
        return list(self.items["title"].to_pylist())

    @cached_property
    def index_of(self) -> dict[str, int]:
        return {item: position for position, item in enumerate(self.item_ids)}

    @cached_property
    def catalogue(self) -> Catalogue:
        return Catalogue(self.item_ids, self._catalogue)

    @cached_property
    def model(self) -> Model:
        """With no changes."""
        width = len(self.items)
        scale = Scale(*map(float, self.manifest.scale))
        return Model(
            pairs=Pairs(*(self.arrays[name] for name in Pairs._fields)),
            changes=ChangeLog().state(width),
            scale=scale,
            steps=float(steps_per_point(self.manifest.decimals)),
            baseline=Baseline.of(self.item_sums, scale),
            raters=self.item_sums[0],
            partners=np.zeros(width + 1),
            id_order=np.arange(float(width)),
            affinity_sums=np.full(width + 1, np.nan),
        )

    @cached_property
    def snapshot(self) -> Snapshot:
        """With no changes."""
        return Snapshot(self.model, self.recent, Stock(self.catalogue, [], {}))

    def ranking(
        self,
        by: str | None,
        snapshot: Snapshot,
        selection: Selection,
        top: int,
        min_support: int,
        again: bool,
    ) -> Ranking:
        """`by` is one of RANKINGS, or None for the model's own."""
        manifest = self.manifest
        by = manifest.rank_by if by is None else by
        manifest.require_ranking(by)
        weights = self.weights() if by in WEIGHTED_RANKINGS else NO_WEIGHTS
        terms = snapshot.terms(manifest.constants(again)) if by == "next" else NO_TERMS
        _, allowed, quota, _ = selection
        return Ranking(
            by, weights, allowed, top, min_support, manifest.implicit, again, terms, quota
        )

    def list_query(self, user: str, scheme: int, by: str) -> ListQuery:
        if by != "next":
            return ListQuery(scheme, *self.ratings_of(user))
        history = self.history_of(user).oldest_first(self.model.id_order)
        return ListQuery(scheme, history.items, history.values, history.events)

    @property
    def has_weights(self) -> bool:
        return self._weights is not NO_WEIGHTS

    def weights(self) -> Weights:
        """Those of `neighbours`. They are solved, and cached, when they are first asked for."""
        if not self.has_weights:
            with self._solving:
                if not self.has_weights:
                    self._weights = self._opened_weights()
        return self._weights

    def _opened_weights(self) -> Weights:
        if self.version and self._folders:
            return open_weights(self.version, self._folders, self._solve)
        return self._solve()

    def _solve(self) -> Weights:
        with _one_thread_for_blas(), ThreadPoolExecutor(cores()) as pool:
            model = self.model
            users = self.manifest.counts.users
            weights = solve_weights(model.pairs, model.raters[:-1], users, pool.map)
        for array in weights:
            array.flags.writeable = False
        return weights


def prebuild(version: Version) -> None:
    """Write the index and the weights beside the version's tables."""
    folder = prebuilt_folder(version)
    arrays = store(folder / INDEX, partial(build_index, version))
    store(folder / WEIGHTS, filling_with(Index(version.manifest, version.items(), arrays).weights))


def _one_thread_for_blas() -> AbstractContextManager[Any]:
    """On small systems, its own threads would only spin, and take the cores from ours."""
    try:
        from threadpoolctl import threadpool_limits
    except ImportError:  # A host that only answers queries may lack it.
        return nullcontext()
    limits: AbstractContextManager[Any] = threadpool_limits(1, "blas")
    return limits


def _reopened(version: Version) -> Index:
    with in_use(version.path / MANIFEST):
        if not version.path.is_dir() or Version.at(version.path) != version:
            raise ModelError(
                f"{version.path}: this Predictor's version is not here. Keep more versions with "
                "--keep, use a folder that all hosts share, or open the model anew."
            )
        return Index.of(version)
