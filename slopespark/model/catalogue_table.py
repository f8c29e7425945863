"""The table `catalogue`: what is known of each item, whether or not it has a rating.

A version has that table only if it says more than the titles in `items`.
"""

from typing import NamedTuple, TypeAlias

import pyarrow as pa

from slopespark.model.tables import CATALOGUE


class Entry(NamedTuple):
    title: str | None = None
    categories: tuple[str, ...] = ()
    retired: bool = False


Entries: TypeAlias = dict[str, Entry]  # By the item's id.
BLANK = Entry()


def entries_of(table: pa.Table | None) -> Entries:
    if table is None:
        return {}
    ids, titles, categories, retired = (table[name].to_pylist() for name in CATALOGUE.names)
    return dict(zip(ids, map(Entry, titles, map(tuple, categories), retired), strict=True))


def table_of(entries: Entries) -> pa.Table:
    ids = sorted(entries)
    columns = zip(*(entries[item] for item in ids), strict=True)
    return pa.table([ids, *columns], schema=CATALOGUE) if ids else CATALOGUE.empty_table()
