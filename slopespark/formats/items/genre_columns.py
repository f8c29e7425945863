"""Find the categories in a file of items that has no header, such as those of MovieLens."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from slopespark.core.arrays import Ints
from slopespark.formats.layout import Layout

# The file u.item has five columns, and then a 0 or a 1 for each of these. The first is "unknown".
FLAGGED_GENRES = (
    *("", "Action", "Adventure", "Animation", "Children's", "Comedy", "Crime", "Documentary"),
    *("Drama", "Fantasy", "Film-Noir", "Horror", "Musical", "Mystery", "Romance", "Sci-Fi"),
    *("Thriller", "War", "Western"),
)
FIRST_FLAG = 5


def with_genres(layout: Layout, values: dict[int, list[str]]) -> Layout:
    spare = [at for at in sorted(values) if at not in layout.columns.values()]
    flags = {text for at in spare if at >= FIRST_FLAG for text in values[at]}
    if layout.width == FIRST_FLAG + len(FLAGGED_GENRES) and flags <= {"0", "1"}:
        return replace(layout, columns=layout.columns | {"category": FIRST_FLAG}, genre_flags=True)
    like_movies_dat = (layout.separator, layout.width) == ("::", 3)
    for at in spare:
        has_words = any(text[:1].isalpha() for text in values[at])
        if has_words and (like_movies_dat or any("|" in text for text in values[at])):
            return replace(layout, columns=layout.columns | {"category": at})
    return layout


def flagged_genres(fields: pa.Array, first_flags: Ints) -> pa.Array:
    """Each row's genres as movies.dat has them, given where its flags start among the fields."""
    places = first_flags[:, None] + np.arange(len(FLAGGED_GENRES))
    flags = fields.take(places.ravel()).to_numpy(zero_copy_only=False).reshape(places.shape)
    genres = np.array(FLAGGED_GENRES)
    return pa.array(["|".join(genres[row == "1"]) for row in flags], pa.string())
