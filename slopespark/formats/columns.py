"""Tell which column plays which role, from the names that people give them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from slopespark.errors import InputError, quoted
from slopespark.options import ReadOptions


@dataclass(frozen=True)
class Shape:
    """The roles that a kind of file has. Without a header, they come in this order."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    removes: bool = field(default=False, compare=False)  # Whether "not rated" takes a rating away.

    @property
    def roles(self) -> tuple[str, ...]:
        return self.required + self.optional


RATINGS = Shape(("user", "item", "rating"), ("timestamp",))
CHANGES = Shape(RATINGS.required, RATINGS.optional, removes=True)
TITLES = Shape(("item", "title"))
PAIRS = Shape(("user", "item"))
EVENTS = Shape(PAIRS.required, ("timestamp",))
EVENT_CHANGES = Shape(PAIRS.required, ("rating",), removes=True)  # An empty rating removes one.
USERS, ITEMS = Shape(("user",)), Shape(("item",))
SHAPES = {"ratings": RATINGS, "titles": TITLES, "pairs": PAIRS}
EVENTS_ADVICE = "If each row is an event, such as a purchase or a play, pass --implicit."


def ratings_shape(options: ReadOptions) -> Shape:
    return EVENTS if options.implicit else RATINGS


def changes_shape(options: ReadOptions) -> Shape:
    return EVENT_CHANGES if options.implicit else CHANGES


_PEOPLE = "customer cust reviewer member account visitor person client reader rater profile"
_THINGS = (
    "movie film product book anime song track album artist game joke article business "
    "restaurant recipe beer wine hotel place course video show app content"
)


def _ids(nouns: str) -> str:
    return " ".join(f"{noun}id id{noun}" for noun in nouns.split())


# Per role, groups of names from the surest to the loosest.
_NAMES = {
    "user": ["userid iduser", "user", f"uid {_ids(_PEOPLE)}", f"users username {_PEOPLE}"],
    "item": ["itemid iditem", "item", f"iid {_ids(_THINGS)}", "isbn asin sku", f"items {_THINGS}"],
    "rating": [
        "rating",
        "ratings userrating bookrating movierating starrating ratingvalue reviewrating",
        "score stars overall reviewscore reviewoverall",
        "rate grade vote value preference pref",
    ],
    "timestamp": [
        "timestamp",
        "unixreviewtime unixtime ratedat ts tstamp datetime",
        "time date ratingdate reviewdate reviewtime updatedat",
        "createdat",
    ],
    "title": [
        "title",
        " ".join(f"{noun}title {noun}name" for noun in ["item", *_THINGS.split()]),
        "name label",
    ],
}


_VERBS = ("op", "operation", "action", "change", "delete", "deleted", "remove", "removed")


def _plain(name: str) -> str:
    """`User-ID`, `userId` and RecBole's `user_id:token` are all `userid`."""
    return re.sub(r":(token|float)(_seq)?$|[\W_]", "", name.strip().lower())


def _chosen(options: ReadOptions, role: str) -> str | None:
    choice = getattr(options, f"{role}_column", None)
    return None if choice is None else str(choice)


def candidates(names: Sequence[str], role: str, shape: Shape, options: ReadOptions) -> list[int]:
    """The columns whose names fit a role best."""
    choice = _chosen(options, role)
    if choice in names:
        return [position for position, name in enumerate(names) if name == choice]
    groups = [group.split() for group in _NAMES[role]] if choice is None else [[_plain(choice)]]
    if shape in (TITLES, ITEMS, USERS) and role == shape.required[0]:
        groups.append(["id"])
    plain = [_plain(name) for name in names]
    for group in groups:
        if found := [position for position, name in enumerate(plain) if name and name in group]:
            return found
    return []


def numbered(width: int, shape: Shape, options: ReadOptions, place: str) -> dict[str, int]:
    """The roles that options give by column number."""
    choices = {role: _chosen(options, role) or "" for role in shape.roles}
    positions = {role: int(choice) - 1 for role, choice in choices.items() if choice.isdecimal()}
    for role, position in positions.items():
        if position not in range(width):
            raise InputError(
                f"{place}: there is no column {position + 1}. "
                f"Give --{role}-column a number from 1 to {width}."
            )
    return positions


def by_position(width: int, shape: Shape, options: ReadOptions, place: str) -> dict[str, int]:
    """The roles in a file without a header: those not given by number take the free columns."""
    positions = numbered(width, shape, options, place)
    for role in shape.roles:
        if role not in positions and (choice := _chosen(options, role)):
            raise InputError(
                f"{place}: no header names a column {quoted(choice)}. "
                f"Check the name, or give --{role}-column a number."
            )
    free = (position for position in range(width) if position not in positions.values())
    unplaced = (role for role in (shape.required if positions else shape.roles))
    positions |= dict(zip([role for role in unplaced if role not in positions], free, strict=False))
    return _distinct(positions, shape, place)


def by_name(
    names: Sequence[str], shape: Shape, options: ReadOptions, place: str
) -> tuple[dict[str, int], list[str]]:
    """The roles under a header, and those among them that are guessed from the position."""
    positions = numbered(len(names), shape, options, place)
    if shape.removes and (verb := next((n for n in names if _plain(n) in _VERBS), None)):
        raise InputError(
            f"{place}: the column {quoted(verb)} would be ignored. "
            "Drop it, and mark a removal with an empty rating."
        )
    given = {role for role in shape.roles if _chosen(options, role)}
    for role in sorted(shape.roles, key=lambda role: role not in given):
        if role in positions:
            continue
        found = candidates(names, role, shape, options)
        found = [position for position in found if position not in positions.values()]
        if len(found) > 1 and role in shape.required:
            raise InputError(
                f"{place}: both {quoted(names[found[0]])} and {quoted(names[found[1]])} could be "
                f"the {role} column. Choose with --{role}-column."
            )
        if found:
            positions[role] = found[0]
        elif role in given:
            raise InputError(
                f"{place}: there is no column {quoted(_chosen(options, role))} among "
                f"{_listed(names)}. Check --{role}-column."
            )
    guessed = [role for role in shape.required if role not in positions]
    free = [p for p, name in enumerate(names) if p not in positions.values() and not _index(name)]
    in_order = all(shape.roles.index(role) == position for role, position in positions.items())
    if guessed and not (len(free) == len(guessed) and (len(guessed) == 1 or in_order)):
        raise InputError(
            f"{place}: found no {' or '.join(guessed)} column among {_listed(names)}. "
            f"Name {'it' if len(guessed) == 1 else 'them'} with "
            f"{' and '.join(f'--{role}-column' for role in guessed)}."
            + (f" {WIDE_ADVICE}" if {"item", "rating"} <= set(guessed) else "")
            + (f" {EVENTS_ADVICE}" if guessed == ["rating"] and not shape.removes else "")
        )
    return _distinct(positions | dict(zip(guessed, free, strict=False)), shape, place), guessed


WIDE_ADVICE = "A wide matrix, with a column per item, must be reshaped to one rating per row."


def _index(name: str) -> bool:
    """The row numbers that pandas and R write."""
    return _plain(name) in ("", "unnamed0", "index", "indexlevel0")


def _listed(names: Sequence[str]) -> str:
    return ", ".join(quoted(name, 30) for name in names[:12]) + (", ..." if names[12:] else "")


def _distinct(positions: dict[str, int], shape: Shape, place: str) -> dict[str, int]:
    if len(set(positions.values())) < len(positions):
        raise InputError(f"{place}: one column is given two roles. Check the column flags.")
    return {role: positions[role] for role in shape.roles if role in positions}
