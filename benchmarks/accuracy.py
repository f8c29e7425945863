"""Errors and top-10 lists beside Spark ALS and Surprise's SVD, on every fifth rating."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import surprise

from benchmarks.factors import EXPLICIT, IMPLICIT, tuned
from benchmarks.peers import surprise_predict
from benchmarks.workspace import SETS, at_hand, every_fifth, table_of
from slopespark.core.arrays import Floats
from slopespark.spark import evaluate
from slopespark.spark.runtime.session import spark_session


def _errors(predictions: Floats, test: pd.DataFrame) -> tuple[float, float]:
    errors = predictions - test["rating"].to_numpy()
    return float(np.abs(errors).mean()), float(np.sqrt(np.square(errors).mean()))


def main() -> None:
    names = at_hand(*SETS)
    errors: dict[str, list[tuple[float, float]]] = defaultdict(list)
    lists: dict[str, list[tuple[float, int]]] = defaultdict(list)
    with spark_session(large_heap=True) as spark:
        for name in names:
            training, test = every_fifth(table_of(name))
            frames = spark.createDataFrame(training), spark.createDataFrame(test)
            for scheme, found in evaluate(*frames, protocol="holdout")["schemes"].items():
                errors[f"`{scheme}`"].append((found["mae"], found["rmse"]))
            ranked = evaluate(*frames, protocol="holdout", scheme=["weighted", "variance"], top=10)
            for scheme, found in ranked["ranking"]["lists"].items():
                label = scheme if scheme == "popularity" else f"`relevance` with `{scheme}`"
                lists[label].append((found["ndcg"], found["items"]))

            svd = surprise_predict(surprise.SVD(random_state=0), training, test)
            errors["Surprise SVD, defaults"].append(_errors(svd, test))
            explicit = tuned(spark, training, EXPLICIT, lambda f, t: _errors(f.predict(t), t)[0])
            errors["Spark ALS, tuned"].append(_errors(explicit.predict(test), test))
            lists["Spark ALS, as tuned for MAE"].append(explicit.lists(test))
            implicit = tuned(spark, training, IMPLICIT, lambda f, t: -f.lists(t)[0])
            lists["Spark ALS implicit, tuned"].append(implicit.lists(test))

    _print_table(["MAE / RMSE", *names], "{:.3f} / {:.3f}", errors)
    _print_table(["nDCG@10 (items listed)", *names], "{:.3f} ({:,})", lists)


def _print_table(
    header: list[str], form: str, rows: Mapping[str, Sequence[tuple[float, float]]]
) -> None:
    print(f"\n| {' | '.join(header)} |\n|---|{'--:|' * len(header[1:])}")
    for label, cells in rows.items():
        print(f"| {label} | {' | '.join(form.format(*cell) for cell in cells)} |")


if __name__ == "__main__":
    main()
