"""Find a version's items by words of their titles or ids."""

from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slopespark.index.index import Index

MOST_WORDS = 8

_tables: WeakKeyDictionary[Index, pa.Table] = WeakKeyDictionary()
_texts: WeakKeyDictionary[Index, pa.ChunkedArray] = WeakKeyDictionary()


def search(index: Index, text: str, top: int) -> pa.Table:
    """The items that have every word, whatever its case and accents, most rated first.

    An item whose id is the text comes before those.
    """
    if index not in _tables:
        _tables[index] = _with_unrated(index)
    items = _tables[index]
    exact = pc.equal(items["id"], text).to_numpy()
    found = np.ones(len(items), bool)
    for word in _folded(pa.array([text]))[0].as_py().split()[:MOST_WORDS]:
        if index not in _texts:
            both = pc.binary_join_element_wise(items["title"].fill_null(""), items["id"], " ")
            _texts[index] = _folded(both)
        found &= pc.match_substring(_texts[index], word).to_numpy()
    rows = np.flatnonzero(found | exact)
    best = rows[np.lexsort((-items["count"].to_numpy()[rows], ~exact[rows]))[:top]]
    return items.take(best)


def _with_unrated(index: Index) -> pa.Table:
    rated = index.items.select(["id", "title", "count"])
    catalogue = index.catalogue
    ids = catalogue.ids[catalogue.stored :]
    titles = [catalogue.entry(item).title for item in ids]
    return pa.concat_tables([rated, pa.table([ids, titles, [0] * len(ids)], schema=rated.schema)])


def _folded(texts: pa.Array) -> pa.Array:
    return pc.utf8_lower(pc.replace_substring_regex(pc.utf8_normalize(texts, "NFKD"), r"\pM", ""))
