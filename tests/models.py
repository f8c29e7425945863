"""Write a model folder from the naive sums, and read one back, without Spark."""

import pyarrow as pa
import pyarrow.parquet as pq

from slopespark import Predictor
from slopespark.core.scale import Scale
from slopespark.model.draft import new_draft
from slopespark.model.manifest import Counts, Manifest
from slopespark.model.tables import SCHEMAS
from tests import naive
from tests.examples import rows


def write_model(folder, training, scale=None, titles=None):
    with new_draft(folder) as draft:
        draft.publish(fill(draft, training, scale, titles))
    return folder


def fitted(training, **options):
    table = pa.table(list(zip(*rows(training), strict=True)), ["user", "item", "rating"])
    return Predictor.fit(table, **options)


def fill(draft, training, scale=None, titles=None):
    """Write a draft's tables, and return their manifest."""
    ratings, sums = rows(training), naive.pair_sums(training)
    by_item = {i: [r for _, item, r in ratings if item == i] for _, i, _ in ratings}
    index = {item: position for position, item in enumerate(sorted(by_item))}

    def side(user, item):
        evaluation = naive.exact(training[user])
        return (item in naive.liked(evaluation)) - (item in naive.disliked(evaluation))

    tables = {
        "items": [
            (index[i], i, (titles or {}).get(i), len(r), sum(r), sum(x * x for x in r))
            for i, r in sorted(by_item.items())
        ],
        "ratings": [(u, i, r, side(u, i)) for u, i, r in sorted(ratings)],
        "deviations": [(index[a], index[b], *map(float, s)) for (a, b), s in sorted(sums.items())],
    }
    for name, content in tables.items():
        records = [dict(zip(SCHEMAS[name].names, row, strict=True)) for row in content]
        draft.write(name, 0, [pa.Table.from_pylist(records)] if records else [])
    values = [rating for _, _, rating in ratings]
    pairs = sum(s[0] for s in sums.values())
    return Manifest(
        scale=Scale(*(scale or (min(values), max(values)))),
        decimals=next((d for d in range(5) if all(round(v, d) == v for v in values)), None),
        options={"scale": scale},
        counts=Counts(
            len(values), len(values), 0, 0, 0, len(training), len(index), pairs, len(sums)
        ),
        user_parts=1,
        blocks=[0, len(index)],
    )


def version_path(folder):
    return folder / "versions" / (folder / "CURRENT").read_text().strip()


def read_table(folder, name):
    return pq.read_table(version_path(folder) / name, partitioning=None)


def stored_sums(folder):
    """The deviations in the form of `naive.pair_sums`."""
    ids = {row["index"]: row["id"] for row in read_table(folder, "items").to_pylist()}
    table = [tuple(row.values()) for row in read_table(folder, "deviations").to_pylist()]
    sums = {(ids[a], ids[b]): tuple(rest) for a, b, *rest in table}
    assert len(sums) == len(table), "a pair is stored twice"
    return sums


def stored_ratings(folder):
    return sorted(tuple(row.values())[:3] for row in read_table(folder, "ratings").to_pylist())


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
