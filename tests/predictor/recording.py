"""Seeded questions to a Predictor, through its public interface alone.

tests/fixtures/answers-0.1.json.gz holds what version 0.1 answered. To record, run this file with
that version installed, and give the fixture's path.
"""

import gzip
import json
import random
import sys
from dataclasses import astuple
from pathlib import Path

import pyarrow as pa

from slopespark import Predictor

# The values of ratings, the number of items, and the declared scale.
KINDS = {
    "stars": ([1, 2, 3, 4, 5], 60, (1, 5)),
    "fifths": ([0, 0.2, 0.4, 0.6, 0.8, 1], 25, None),
    "sparse": ([-7.123456, -1 / 3, 0, 2.5, 10 / 3, 9.75], 400, (-10, 10)),
}


def answers(kind):
    """Yield each question and its answer, before any change and after two rounds of them."""
    (values, width, scale), draw = KINDS[kind], random.Random(kind)

    def item():
        return f"i{int(width * draw.random() ** 3)}"

    def profile(most):
        return {item(): draw.choice(values) for _ in range(draw.randint(1, most))}

    rows = [(f"u{n}", i, float(r)) for n in range(150) for i, r in profile(25).items()]
    table = pa.table(list(zip(*rows, strict=True)), ["user", "item", "rating"])
    predictor = Predictor.fit(table, scale=scale)
    for changes in (0, 5, 120):
        for _ in range(changes):
            user, action = f"u{draw.randrange(160)}", draw.random()
            if action < 0.7:
                new = action < 0.15
                predictor.rate(
                    user, f"i{draw.randrange(4)}+" if new else item(), draw.choice(values)
                )
            elif action < 0.95:
                predictor.unrate(user, item())
            else:
                predictor.forget(user)
        known = [predictor.ratings_of(f"u{draw.randrange(150)}") for _ in range(2)]
        for number, ratings in enumerate([*known, profile(2), profile(9) | {"?": values[1]}, {}]):
            yield f"{changes} {number}", [list(entry) for entry in ratings.items()]
            for name, found in _ask(predictor, ratings, [item() for _ in range(12)]):
                yield f"{changes} {number} {name}", [_plain(result) for result in found]


def _ask(predictor, ratings, items):
    yield "similar", predictor.similar(items[0], 4)
    for scheme in ("basic", "weighted", "bipolar", "variance"):
        yield f"{scheme} one", predictor.predict(ratings, items[:1], scheme=scheme)
        yield f"{scheme} some", predictor.predict(ratings, [items[1], "i1+", "?"], scheme=scheme)
        yield f"{scheme} all", predictor.predict(ratings, scheme=scheme)[::17]
        yield f"{scheme} why", predictor.explain(ratings, items[0], scheme=scheme)[:3]
        for rank_by in ("relevance", "rating"):
            ranking = {"scheme": scheme, "rank_by": rank_by}
            narrowed = {"candidates": items, "exclude": items[:2], "min_support": 20}
            yield f"{scheme} {rank_by}", predictor.recommend(ratings, 4, **ranking)
            yield f"{scheme} {rank_by} of", predictor.recommend(ratings, 3, **ranking, **narrowed)


def _plain(result):
    return [" ".join(value) if isinstance(value, tuple) else value for value in astuple(result)]


if __name__ == "__main__":
    text = json.dumps({kind: dict(answers(kind)) for kind in KINDS})
    Path(sys.argv[1]).write_bytes(gzip.compress(text.encode(), mtime=0))
