"""The data and models that the suites share, each made when it is first needed."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from benchmarks.measure import SLOPESPARK, run


@dataclass
class Workspace:
    scratch: Path

    @cached_property
    def ml_1m(self) -> Path:
        file = Path(os.environ.get("SLOPESPARK_DATA", "data"), "ml-1m", "ratings.dat")
        if not file.exists():
            raise SystemExit(
                f"{file} is missing. Run `slopespark dataset ml-1m`, or set SLOPESPARK_DATA."
            )
        return file

    @cached_property
    def ml_1m_table(self) -> pd.DataFrame:
        names = ["user", "item", "rating"]
        return pd.read_csv(self.ml_1m, sep=":", usecols=[0, 2, 4], header=None).set_axis(
            names, axis=1
        )

    @cached_property
    def ml_1m_parquet(self) -> Path:
        self.ml_1m_table.to_parquet(file := self.scratch / "ml-1m.parquet")
        return file

    @cached_property
    def ml_1m_model(self) -> Path:
        run(*SLOPESPARK, "train", self.ml_1m_parquet, "--model", model := self.scratch / "ml-1m")
        return model

    @cached_property
    def ten_million(self) -> Path:
        sizes = "--users 70000 --items 10700 --ratings 10000000 --format parquet"
        run(*SLOPESPARK, "dataset", *sizes.split(), "--output", self.scratch / "10m")
        return self.scratch / "10m" / "ratings.parquet"
