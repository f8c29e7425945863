"""A seeded sample of film ratings, at any size.

Each film has a genre, a quality and a popularity. Each user has a generosity and a favourite
genre, and both picks and rates films by how close their genre is to it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from slopespark.core.arrays import Floats, Ints
from slopespark.errors import InputError
from slopespark.filesystems.output import new_output
from slopespark.progress import progress_bar

# The genres form a ring, on which neighbours appeal to the same people.
GENRES = {
    "sci-fi": "Orbit Android Nebula Signal Starship Colony Comet Reactor",
    "fantasy": "Dragon Crown Wizard Kingdom Griffin Amulet Forest Prophecy",
    "comedy": "Picnic Uncle Holiday Roommate Pancake Reunion Llama Mix-Up",
    "romance": "Letter Waltz Summer Promise Wedding Serenade Garden Kiss",
    "crime": "Alibi Heist Witness Verdict Detective Ransom Motive Getaway",
    "horror": "Cellar Curse Phantom Crypt Scream Ritual Shadow Asylum",
}
ADJECTIVES = (
    "Last Silent Golden Broken Hidden Distant Midnight Crimson Forgotten Endless "
    "Second Frozen Little Secret Burning Hollow Perfect Wandering Northern Paper"
)
USERS_PER_BATCH = 5_000


@dataclass(frozen=True)
class Sample:
    users: int
    items: int
    ratings: int
    seed: int

    @classmethod
    def sized(
        cls, users: int | None = None, items: int = 300, ratings: int | None = None, seed: int = 0
    ) -> "Sample":
        """Fill in the sizes that are not given, at about 40 ratings for each user."""
        each = max(1, min(40, items // 2))
        if users is None:
            users = 2000 if ratings is None else max(1, ratings // each)
        return cls(users, items, users * each if ratings is None else ratings, seed)

    def __post_init__(self) -> None:
        if min(self.users, self.items) < 1 or self.seed < 0:
            raise InputError("--users and --items must be 1 or more, and --seed 0 or more.")
        if not self.users <= self.ratings <= self.users * self.items:
            raise InputError(
                f"{self.users:,} users cannot give {self.ratings:,} ratings to {self.items:,} "
                f"items. Choose --ratings from {self.users:,} to {self.users * self.items:,}."
            )

    def write(self, folder: Path, format: str = "csv", overwrite: bool = False) -> list[Path]:
        """Write the ratings and the titles, and return their paths."""
        paths = [folder / f"ratings.{format}", folder / "items.csv"]
        schema = pa.schema([("user", pa.int64()), ("item", pa.int64()), ("rating", pa.int8())])
        open_writer = pq.ParquetWriter if format == "parquet" else pyarrow.csv.CSVWriter
        with new_output(paths[0], overwrite) as ratings, new_output(paths[1], overwrite) as items:
            titles = [title_of(item) for item in range(self.items)]
            genres = [genres_of(item) for item in range(self.items)]
            table = pa.table({"item": np.arange(self.items) + 1, "title": titles, "genres": genres})
            pyarrow.csv.write_csv(table, str(items))
            with (
                open_writer(str(ratings), schema) as writer,
                progress_bar("Generating", self.ratings, "ratings") as bar,
            ):
                for batch in self.batches():
                    writer.write_table(batch.cast(schema))
                    bar.update(batch.num_rows)
        return paths

    def batches(self) -> Iterator[pa.Table]:
        random = np.random.default_rng(self.seed)
        genre = np.arange(self.items) % len(GENRES)
        quality = random.normal(0, 0.45, self.items)
        popularity = np.exp(random.normal(0, 1.3, self.items) + quality)
        # liking[favourite genre, item] runs from 1 for the same genre to -1 for the opposite one.
        liking = np.cos((np.arange(len(GENRES))[:, None] - genre) * 2 * np.pi / len(GENRES))
        appeal = popularity * np.exp(liking)
        ladders = np.cumsum(appeal, axis=1)
        activity = self._activity(random)
        for start in range(0, self.users, USERS_PER_BATCH):
            counts = activity[start : start + USERS_PER_BATCH]
            favourite = random.integers(len(GENRES), size=len(counts))
            generosity = random.normal(3.3, 0.4, len(counts))
            picks = zip(favourite, counts, strict=True)
            items = np.concatenate([_pick(random, appeal[g], ladders[g], n) for g, n in picks])
            users = np.repeat(np.arange(len(counts)), counts)
            opinion = generosity[users] + quality[items] + 0.8 * liking[favourite[users], items]
            stars = np.clip(np.rint(opinion + random.normal(0, 0.5, len(items))), 1, 5)
            yield pa.table({"user": users + start + 1, "item": items + 1, "rating": stars})

    def _activity(self, random: np.random.Generator) -> Ints:
        """Ratings per user: at least one, skewed as in real data, and exact in total."""
        keenness = random.lognormal(0, 1.1, self.users)
        counts = np.ones(self.users, np.int64)
        while left := self.ratings - int(counts.sum()):
            weights = keenness * (counts < self.items)
            counts += random.multinomial(left, weights / weights.sum())
            counts = np.minimum(counts, self.items)
        return counts


def _pick(random: np.random.Generator, appeal: Floats, ladder: Floats, count: int) -> Ints:
    """Draw distinct items by their appeal. `ladder` is its running sum."""
    draws = ladder.searchsorted(random.random(2 * count + 8) * ladder[-1])
    _, first = np.unique(draws, return_index=True)
    if len(first) >= count:
        return np.sort(draws[np.sort(first)[:count]])
    # Repeats are too frequent for this user, so race all items against each other instead.
    return np.sort(np.argsort(random.exponential(size=len(appeal)) / appeal)[:count])


def genres_of(item: int) -> str:
    """Its own. Every fifth film also has the next one on the ring."""
    names = list(GENRES)
    steps = (0, 1) if item % 5 == 0 else (0,)
    return "|".join(names[(item + step) % len(names)] for step in steps)


def title_of(item: int) -> str:
    """A distinct title such as "The Silent Orbit (sci-fi)"; a large catalogue gets sequels."""
    rest, position = divmod(item, len(GENRES))
    genre, words = list(GENRES.items())[position]
    nouns = words.split()
    adjectives = ADJECTIVES.split()
    rest, noun = divmod(rest, len(nouns))
    sequel, turn = divmod(rest, len(adjectives))
    adjective = adjectives[(turn + 7 * noun + 3 * position) % len(adjectives)]
    return f"The {adjective} {nouns[noun]}{f' {sequel + 1}' if sequel else ''} ({genre})"
