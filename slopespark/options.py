"""The options of the jobs. Each is declared once, for the flag, the config key and the keyword."""

import codecs
import os
from dataclasses import dataclass, field, fields
from typing import Any

from slopespark.core.query.lists.ranking import DEFAULT_MIN_SUPPORT, RANKINGS, default_ranking
from slopespark.core.scale import Scale
from slopespark.core.schemes import DEFAULT_SCHEME, REFERENCES, SCHEMES
from slopespark.errors import InputError, quoted

SEPARATORS = {
    "colons": "::",
    "tab": "\t",
    "semicolon": ";",
    "pipe": "|",
    "comma": ",",
    "space": " ",
}

EVERY_ID_IS_A_USER = ("",)  # For `anonymous`.

_USUAL = "(default: relevance, or for events neighbours)"


def option(default: Any, help: str, **flag: Any) -> Any:
    """A field whose metadata are argparse's keywords for its flag."""
    return field(default=default, metadata={"help": help, **flag})


def _texts(given: Any) -> tuple[str, ...]:
    """Of one value, or of several."""
    if given is None:
        return ()
    return tuple(map(str, given if isinstance(given, list | tuple | set) else [given]))


def _engine() -> Any:
    return option("spark", "what runs the job; local needs no Java", choices=("spark", "local"))


def _again() -> Any:
    return option(False, "let lists hold their users' own items", type=bool)


def _categories(about: str) -> Any:
    return option((), about, nargs="+", action="extend", metavar="NAME")


def _column(role: str) -> Any:
    return option(None, f"the {role} column, by name or by number from 1", metavar="COLUMN")


@dataclass(frozen=True, kw_only=True)
class Options:
    def __post_init__(self) -> None:
        for declared in fields(self):
            value = getattr(self, declared.name)
            choices = declared.metadata.get("choices")
            if isinstance(value, os.PathLike):
                self._settle(declared.name, os.fspath(value))
            for one in value if isinstance(value, list | tuple) else [value]:
                if choices and one not in (declared.default, *choices):
                    raise InputError(
                        f"{declared.name} cannot be {quoted(one)}. "
                        f"Use one of: {', '.join(choices)}."
                    )

    def _require(self, name: str, holds: bool, expected: str) -> None:
        if not holds:
            raise InputError(f"{name} cannot be {getattr(self, name)}. It must be {expected}.")

    def _settle(self, name: str, value: object) -> None:
        """Store a field in its checked form, while the frozen instance is being made."""
        object.__setattr__(self, name, value)


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """How ratings are read. None leaves a choice to what the file shows."""

    scale: Scale | None = option(
        None,
        "the range of ratings; predictions are clipped to it (default: the range in the data)",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
    )
    implicit: bool = option(
        False, "each row is an event, such as a purchase or a play, and has no rating", type=bool
    )
    event_types: tuple[str, ...] = option(
        (),
        "use only events of these types, such as purchase,cart",
        action="append",
        metavar="TYPES",
    )
    anonymous: tuple[str, ...] = option(
        (),
        "a user id that stands for nobody, or '' for none (for events: NA, NULL and the like)",
        action="append",
        metavar="MARKER",
    )
    missing: tuple[str, ...] = option(
        (), "a rating that means 'not rated', such as 0 or 99", action="append", metavar="MARKER"
    )
    duplicates: str = option(
        "latest",
        "what to do when a user rates an item twice",
        choices=("latest", "mean", "error"),
    )
    bad_rows: str = option(
        "error", "stop at bad rows, or skip and save them", choices=("error", "skip")
    )
    user_column: str | None = _column("user")
    item_column: str | None = _column("item")
    rating_column: str | None = _column("rating")
    timestamp_column: str | None = _column("timestamp")
    event_type_column: str | None = _column("event type")
    header: bool | None = option(None, "whether text files have a header line", type=bool)
    separator: str | None = option(
        None, f"one character, '::', or one of: {', '.join(SEPARATORS)}", metavar="TEXT"
    )
    encoding: str | None = option(
        None, "the encoding of text files, such as cp1251", metavar="NAME"
    )
    sheet: str | None = option(None, "the sheet of a workbook", metavar="NAME")
    date_order: str | None = option(None, "how to read 01/02/2024", choices=("dmy", "mdy"))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.implicit:
            self._require("scale", self.scale is None, "left out for events, which have no ratings")
            self._settle("duplicates", "latest")  # Repeats count once.
        if self.scale is not None:
            self._settle("scale", Scale.declared(self.scale))
        self._settle("missing", _texts(self.missing))
        self._settle("anonymous", _texts(self.anonymous))
        kinds = (kind.strip() for text in _texts(self.event_types) for kind in text.split(","))
        self._settle("event_types", tuple(kinds))
        if self.separator is not None:
            separator = {**SEPARATORS, "\\t": "\t"}.get(self.separator, self.separator)
            if separator != "::" and (len(separator) != 1 or separator in '"\\\r\n'):
                raise InputError(
                    f"{quoted(separator)} cannot be the separator. Use one character, or '::'."
                )
            self._settle("separator", separator)
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except LookupError:
                raise InputError(
                    f"There is no encoding {quoted(self.encoding)}. Use a name such as cp1251."
                ) from None
            self._settle("encoding", codecs.lookup(self.encoding).name)

    def _require_ratings_to_rank_by(self, rank_by: str | None) -> None:
        possible = not (self.implicit and rank_by == "rating")
        self._require("rank_by", possible, "neighbours, next or relevance for events")


@dataclass(frozen=True, kw_only=True)
class CheckOptions(ReadOptions):
    """A file of titles has flags of its own, as it may well be laid out unlike the ratings."""

    title_column: str | None = _column("titles' title")
    title_id_column: str | None = _column("titles' item")
    title_header: bool | None = option(None, "whether the titles have a header line", type=bool)
    title_separator: str | None = option(None, "the titles' separator", metavar="TEXT")
    title_encoding: str | None = option(
        None, "the titles' encoding, if it is not --encoding", metavar="NAME"
    )
    title_sheet: str | None = option(None, "the titles' sheet", metavar="NAME")
    category_column: str | None = _column("items' category")
    category_separator: str | None = option(
        None,
        "what stands between categories, or '' for nothing (default: | ; or ,)",
        metavar="TEXT",
    )
    retired_column: str | None = _column("items' retired")

    def for_titles(self, others: ReadOptions | None = None) -> "CheckOptions":
        """The options to read the titles with. `others` fill in for flags that are not given."""
        given: dict[str, Any] = {
            "title_column": self.title_column,
            "category_column": self.category_column,
            "category_separator": self.category_separator,
            "retired_column": self.retired_column,
            "item_column": self.title_id_column,
            "header": self.title_header,
            "separator": self.title_separator,
            "encoding": self.title_encoding or self.encoding,
            "sheet": self.title_sheet,
        }
        given = {name: value for name, value in given.items() if value is not None}
        return CheckOptions(**(vars(others) if others else {}) | given)


@dataclass(frozen=True, kw_only=True)
class TitleOptions(CheckOptions):
    items: str | None = option(None, "a file of item ids with titles or categories", metavar="FILE")


@dataclass(frozen=True, kw_only=True)
class FitOptions(TitleOptions):
    scheme: str = option(
        DEFAULT_SCHEME, "the scheme of queries that name none", choices=tuple(SCHEMES)
    )
    rank_by: str | None = option(
        None, f"the ranking of lists that name none {_USUAL}", choices=RANKINGS
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_ratings_to_rank_by(self.rank_by)


@dataclass(frozen=True, kw_only=True)
class PublishOptions(TitleOptions):
    journal: str | None = option(None, "a journal to fold in", metavar="FILE")
    index: bool = option(False, "build the index for queries too, so that no host need", type=bool)
    keep: int | None = option(None, "remove all but this many versions", type=int, metavar="N")
    max_shrink: float | None = option(
        None,
        "do not publish if the ratings shrank by more than this share",
        type=float,
        metavar="SHARE",
    )
    max_error_growth: float | None = option(
        None,
        "do not publish if the holdout MAE grew by more than this share",
        type=float,
        metavar="SHARE",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require("keep", self.keep is None or self.keep >= 1, "1 or more")
        self._require("max_shrink", 0 <= (self.max_shrink or 0) < 1, "from 0 to below 1")
        self._require("max_error_growth", 0 <= (self.max_error_growth or 0) < 100, "from 0 to 100")
        measurable = self.max_error_growth is None or not self.implicit
        self._require("max_error_growth", measurable, "left out for events, which have no error")

    def for_journal(self) -> ReadOptions:
        """The flags for the layout of files do not apply to it."""
        return ReadOptions(
            scale=self.scale,
            bad_rows=self.bad_rows,
            implicit=self.implicit,
            anonymous=EVERY_ID_IS_A_USER,
        )


@dataclass(frozen=True, kw_only=True)
class TrainOptions(PublishOptions, FitOptions):
    engine: str = option(
        "tiles",
        "what sums the pairs; spark is tiles, and local needs no Java",
        choices=("tiles", "self-join", "local", "spark"),
    )
    min_count: int | None = option(None, "drop pairs with fewer co-raters", type=int, metavar="N")
    max_user_ratings: int | None = option(
        None, "form pairs from at most this many of a user's ratings", type=int, metavar="N"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.engine == "spark":
            self._settle("engine", "tiles")
        for name, least in [("min_count", 1), ("max_user_ratings", 2)]:
            self._require(
                name,
                getattr(self, name) is None or getattr(self, name) >= least,
                f"{least} or more",
            )


@dataclass(frozen=True, kw_only=True)
class UpdateOptions(PublishOptions):
    engine: str = _engine()


@dataclass(frozen=True, kw_only=True)
class EvaluateOptions(ReadOptions):
    engine: str = _engine()
    protocol: str = option(
        "all-but-one", "what is held out", choices=("all-but-one", "holdout", "next", "paper")
    )
    scheme: tuple[str, ...] = option(
        (),
        "a scheme to measure (default: the Slope One schemes)",
        action="append",
        choices=(*SCHEMES, *REFERENCES, "all"),
    )
    test_fraction: float | None = option(
        None,
        "the share of users to test, or of rows under holdout (default: 0.2) and next (0.1)",
        type=float,
        metavar="SHARE",
    )
    split: str = option("random", "how holdout chooses ratings", choices=("random", "time"))
    seed: int = option(0, "the seed of a random split", type=int, metavar="N")
    repeats: int = option(6, "the runs of the paper's protocol", type=int, metavar="N")
    case_amplification: float = option(2.5, "pearson's power", type=float, metavar="POWER")
    first_visitors: bool | None = option(
        None, "also measure test users cut to a few ratings (default: with --report)", type=bool
    )
    top: int | None = option(None, "the length of lists to measure", type=int, metavar="N")
    rank_by: str | None = option(
        None,
        "what orders those (default: as in training, or under its protocol next)",
        choices=RANKINGS,
    )
    again: bool = _again()
    work_dir: str | None = option(
        None, "where --top keeps its model; executors must share it", metavar="DIR"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_ratings_to_rank_by(self.rank_by)
        if self.protocol == "next":
            self._settle_for_the_future()
        else:
            self._require("rank_by", self.rank_by != "next", "another, except with --protocol next")
            self._settle("rank_by", self.rank_by or default_ranking(self.implicit))
        if self.implicit and self.protocol != "next":  # Only lists can be measured.
            self._require("protocol", self.protocol != "paper", "holdout or next for events")
            self._settle("protocol", "holdout")
            self._settle("top", 10 if self.top is None else self.top)
        names = [self.scheme] if isinstance(self.scheme, str) else self.scheme or SCHEMES
        chosen = (*SCHEMES, *REFERENCES) if "all" in names else dict.fromkeys(names)
        self._settle("scheme", tuple(chosen))
        self._require("test_fraction", 0 < self.test_share < 1, "between 0 and 1")
        has_lists = self.protocol in ("holdout", "next")
        self._require(
            "top",
            self.top is None or (self.top >= 1 and has_lists),
            "1 or more, and goes with the protocol holdout",
        )
        self._require("again", not self.again or self.top is not None, "left out without lists")
        self._require("repeats", self.repeats >= 1, "1 or more")
        self._require("case_amplification", 0 < self.case_amplification <= 20, "above 0, up to 20")
        self._require(
            "split",
            self.split == "random" or has_lists,
            "random, except under holdout",
        )

    @property
    def test_share(self) -> float:
        if self.test_fraction is not None:
            return self.test_fraction
        return 0.1 if self.protocol == "next" else 0.2

    def _settle_for_the_future(self) -> None:
        names = _texts(self.scheme) or (DEFAULT_SCHEME,)
        is_one = len(names) == 1 and names[0] in SCHEMES
        self._require("scheme", is_one, f"one of {', '.join(SCHEMES)}, under the protocol next")
        self._settle("scheme", names)
        self._settle("split", "time")
        self._settle("rank_by", self.rank_by or "next")
        self._settle("top", 10 if self.top is None else self.top)


@dataclass(frozen=True, kw_only=True)
class ScoreOptions(ReadOptions):
    engine: str = _engine()
    scheme: str | None = option(None, "the scheme (default: the model's)", choices=tuple(SCHEMES))
    top: int | None = option(None, "list this many items for every user", type=int, metavar="N")
    similar: int | None = option(
        None, "list this many similar items for every item", type=int, metavar="N"
    )
    candidates: str | None = option(
        None, "a file of the items that lists may hold, for all or by user", metavar="FILE"
    )
    exclude: str | None = option(
        None, "a file of items that lists may not hold, for all or by user", metavar="FILE"
    )
    category: tuple[str, ...] = _categories("list only items in any of these categories")
    exclude_category: tuple[str, ...] = _categories("never list items in these categories")
    max_per_category: int | None = option(
        None, "the most items of one category in a list", type=int, metavar="N"
    )
    rank_by: str | None = option(
        None, "what orders a list (default: the model's)", choices=RANKINGS
    )
    min_support: int = option(
        DEFAULT_MIN_SUPPORT,
        "items with fewer raters or co-ratings rank last",
        type=int,
        metavar="N",
    )
    again: bool = _again()
    overwrite: bool = option(False, "replace earlier output", type=bool)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require("top", self.top is None or self.top >= 1, "1 or more")
        self._require("similar", self.similar is None or self.similar >= 1, "1 or more")
        self._require("min_support", self.min_support >= 0, "0 or more")
        most = self.max_per_category
        self._require("max_per_category", most is None or most >= 1, "1 or more")
        self._settle("category", _texts(self.category))
        self._settle("exclude_category", _texts(self.exclude_category))
