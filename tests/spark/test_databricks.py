"""The limits that Databricks documents, on stand-ins."""

import errno
import fcntl
import os
import shutil
from pathlib import Path

import pytest
from pyspark.errors import AnalysisException

from slopespark import InputError, Predictor
from slopespark.spark import SlopeOne, SlopeOneModel, evaluate, train, update
from slopespark.spark.estimator import persistence
from tests import naive
from tests.examples import FOUR_USERS, rated, write_csv
from tests.models import stored_sums


def test_the_jobs_run_where_persist_is_rejected(frame_of, tmp_path, monkeypatch):
    ratings, added = frame_of(FOUR_USERS), {"u9": rated("A=1 E=2")}
    measured = evaluate(ratings, protocol="holdout", test_fraction=0.4)

    def rejected(*_):
        raise AnalysisException("[NOT_SUPPORTED_WITH_SERVERLESS] PERSIST TABLE is not supported")

    for method in ("persist", "unpersist"):
        monkeypatch.setattr(type(ratings), method, rejected)
    train(ratings, tmp_path)
    update(frame_of(added), tmp_path)
    assert stored_sums(tmp_path) == naive.pair_sums(FOUR_USERS | added)
    assert evaluate(ratings, protocol="holdout", test_fraction=0.4) == measured


def test_the_advice_on_a_save_path_in_dbfs_works(frame_of, tmp_path, monkeypatch):
    def qualified(_, path):
        return path if ":" in path else f"dbfs:{path}"

    monkeypatch.setattr(persistence, "qualified", qualified)
    model = SlopeOne().fit(frame_of(FOUR_USERS))
    for path in (f"dbfs:{tmp_path}/saved", f"{tmp_path}/saved"):
        with pytest.raises(InputError, match="file:/PATH"):
            model.save(path)
    model.save(f"file:{tmp_path}/saved")
    assert SlopeOneModel.load(f"file:{tmp_path}/saved").uid == model.uid


@pytest.mark.parametrize("lacks", ["append", "flock"])
def test_the_advice_on_a_volume_works(cli, tmp_path, monkeypatch, lacks):
    (volume := tmp_path / "Volumes").mkdir()
    real_open, real_flock = Path.open, fcntl.flock

    def open_without_append(path, mode="r", *more, **named):
        if "a" in mode and path.is_relative_to(volume):
            raise OSError(errno.EOPNOTSUPP, os.strerror(errno.EOPNOTSUPP))
        return real_open(path, mode, *more, **named)

    def no_flock(file, operation):
        if Path(file.name).is_relative_to(volume):
            raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))
        return real_flock(file, operation)

    monkeypatch.setattr(fcntl, "flock", no_flock)
    if lacks == "append":
        monkeypatch.setattr(Path, "open", open_without_append)
    call = "train", write_csv(volume / "r.csv", FOUR_USERS), "--engine", "local", "--model"
    assert "train on a local disk and copy the folder" in cli(*call, volume / "m").error
    assert cli(*call, tmp_path / "m").status == 0
    shutil.copytree(tmp_path / "m", volume / "m", dirs_exist_ok=True)
    assert Predictor.open(volume / "m").predict({"A": 4, "C": 1}, ["B"])[0].rating == 2
