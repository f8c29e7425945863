"""The modules and classes that pickles of version 0.2 name, which have moved since."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

MOVED = {
    "slopespark.local.keeper": "slopespark.predictor.storage",
    "slopespark.local.live": "slopespark.predictor.live",
    "slopespark.local.predictor": "slopespark.predictor.predictor",
    "slopespark.local.results": "slopespark.predictor.results",
    "slopespark.places.remote": "slopespark.filesystems.remote",
    "slopespark.store.index": "slopespark.index.index",
    "slopespark.store.manifest": "slopespark.model.manifest",
    "slopespark.store.version": "slopespark.model.version",
}
RENAMED = {"Keeper": "Storage"}


class OldModule(ModuleType):
    """Looks in the new module when a name is asked of it."""

    def __getattr__(self, name: str) -> Any:
        if self.__name__ not in MOVED or name.startswith("__"):
            raise AttributeError(name)
        return getattr(import_module(MOVED[self.__name__]), RENAMED.get(name, name))


def register() -> None:
    """An import of `a.b.c` first imports `a`, and then finds the others in `sys.modules`."""
    for module in MOVED:
        package = module.rpartition(".")[0]
        for name in (package, module):
            sys.modules.setdefault(name, OldModule(name))
