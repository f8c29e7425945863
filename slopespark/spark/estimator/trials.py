"""The models that a search for parameters only measures. Their folders go when they do."""

import gc
import traceback
import weakref

from slopespark.filesystems.locations import Location, remove_tree
from slopespark.spark.estimator.persistence import Tables

_on_disk: weakref.WeakSet[Tables] = weakref.WeakSet()


def is_a_trial() -> bool:
    """Whether CrossValidator or TrainValidationSplit fits a model that it will only measure.

    They tell an estimator nothing of it, least of all one inside a Pipeline. Only the stack does.
    """
    return any(
        frame.f_globals.get("__name__") == "pyspark.ml.tuning"
        and frame.f_code.co_name == "singleTask"
        for frame, _ in traceback.walk_stack(None)
    )


def remove_once_unused(tables: Tables, folder: Location) -> None:
    _on_disk.add(tables)
    weakref.finalize(tables, remove_tree, folder.absolute())


def remove_unused() -> None:
    """Remove the trials that only garbage holds, such as an exception that another stage caught.

    Python may not collect that for hours, and each trial is as large as a model.
    """
    if _on_disk:
        gc.collect()
