"""Changes that are drawn like real ratings, and the ratings that they leave."""

import random
from itertools import accumulate

import pandas as pd

from slopespark import Predictor
from slopespark.journal.journal import EVERY_ITEM, Change

# The share of each kind. The others are a known user's rating of a known item.
NEW_USER = 0.2
NEW_ITEM = 0.02
REMOVAL = 0.05
FORGETTING = 0.001
RATINGS_PER_NEW_USER = 50
RATINGS_PER_NEW_ITEM = 50


def drawn_changes(table: pd.DataFrame, count: int) -> list[Change]:
    """The user is that of one stored rating, and the item and the rating are another's.

    So the heavy users and the popular items change most, which is the dearest case.
    """
    draw = random.Random(0)
    sample = table.sample(min(len(table), 2_000_000), random_state=0)
    rows = list(
        zip(sample["user"].astype(str), sample["item"].astype(str), sample["rating"], strict=True)
    )
    users = list(map(str, table["user"].unique()))
    new_users = max(1, int(count * NEW_USER / RATINGS_PER_NEW_USER))
    new_items = max(1, int(count * NEW_ITEM / RATINGS_PER_NEW_ITEM))
    forgets, removes, is_new_item, is_new_user = accumulate(
        [FORGETTING, REMOVAL, NEW_ITEM, NEW_USER]
    )

    def change() -> Change:
        user, own_item, _ = draw.choice(rows)
        _, item, rating = draw.choice(rows)
        kind = draw.random()
        if kind < forgets:
            return Change(draw.choice(users), EVERY_ITEM, None)
        if kind < removes:
            return Change(user, own_item, None)
        if kind < is_new_item:
            item = f"new item {draw.randrange(new_items)}"
        elif kind < is_new_user:
            user = f"new user {draw.randrange(new_users)}"
        return Change(user, item, float(rating))

    return [change() for _ in range(count)]


def make(predictor: Predictor, change: Change) -> None:
    user, item, rating, *_ = change
    if item == EVERY_ITEM:
        predictor.forget(user)
    elif rating is None:
        predictor.unrate(user, item)
    else:
        predictor.rate(user, item, rating)


def make_all(predictor: Predictor, changes: list[Change]) -> None:
    for change in changes:
        make(predictor, change)


def after_changes(table: pd.DataFrame, changes: list[Change]) -> pd.DataFrame:
    made = pd.DataFrame(changes, columns=list(Change._fields))
    rows = pd.concat([table.astype({"user": str, "item": str}), made], ignore_index=True)
    forgettings = rows[rows["item"] == EVERY_ITEM]
    forgotten_at = forgettings.index.to_series().groupby(forgettings["user"]).max()
    rows = rows[rows.index > rows["user"].map(forgotten_at).fillna(-1)]
    return rows.drop_duplicates(["user", "item"], keep="last").dropna()
