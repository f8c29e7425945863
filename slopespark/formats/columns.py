"""Tell which column plays which role, from the names that people give them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from slopespark.errors import InputError, quoted
from slopespark.formats.names import NAMES, VERBS, is_row_index, made_by_tool, plain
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

    def flag(self, name: str) -> str:
        """A file of titles has flags of its own."""
        return f"--title-{name}" if "title" in self.roles else f"--{name}"

    def column_flag(self, role: str) -> str:
        return self.flag("id-column") if (role, self) == ("item", TITLES) else f"--{role}-column"


RATINGS = Shape(("user", "item", "rating"), ("timestamp",))
CHANGES = Shape(RATINGS.required, RATINGS.optional, removes=True)
TITLES = Shape(("item", "title"))
PAIRS = Shape(("user", "item"))
EVENTS = Shape(PAIRS.required, ("timestamp",))
EVENT_CHANGES = Shape(PAIRS.required, ("rating",), removes=True)  # An empty rating removes one.
USERS = Shape(("user",))
ITEMS = Shape(("item",))
SHAPES = {"ratings": RATINGS, "titles": TITLES, "pairs": PAIRS}
EVENTS_ADVICE = "If each row is an event, such as a purchase or a play, pass --implicit."


def ratings_shape(options: ReadOptions) -> Shape:
    return EVENTS if options.implicit else RATINGS


def changes_shape(options: ReadOptions) -> Shape:
    return EVENT_CHANGES if options.implicit else CHANGES


def _chosen(options: ReadOptions, role: str) -> str | None:
    choice = getattr(options, f"{role}_column", None)
    return None if choice is None else str(choice)


def candidates(names: Sequence[str], role: str, shape: Shape, options: ReadOptions) -> list[int]:
    """The columns whose names fit a role best."""
    choice = _chosen(options, role)
    if choice in names:
        return [position for position, name in enumerate(names) if name == choice]
    groups = list(NAMES[role]) if choice is None else [{plain(choice)}]
    if shape in (TITLES, ITEMS, USERS) and role == shape.required[0]:
        groups.insert(5 if role == "item" else 4, {"id"})  # After the English names.
    plains = [plain(name) for name in names]
    for group in groups:
        if found := [position for position, name in enumerate(plains) if name and name in group]:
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
                f"Give {shape.column_flag(role)} a number from 1 to {width}."
            )
    return positions


def by_position(width: int, shape: Shape, options: ReadOptions, place: str) -> dict[str, int]:
    """The roles in a file without a header: those not given by number take the free columns."""
    positions = numbered(width, shape, options, place)
    for role in shape.roles:
        if role not in positions and (choice := _chosen(options, role)):
            raise InputError(
                f"{place}: no header names a column {quoted(choice)}. "
                f"Check the name, or give {shape.column_flag(role)} a number."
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
    if shape.removes and (verb := next((n for n in names if plain(n) in VERBS), None)):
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
                f"the {role} column. Choose with {shape.column_flag(role)}."
            )
        if found:
            positions[role] = found[0]
        elif role in given:
            raise InputError(
                f"{place}: there is no column {quoted(_chosen(options, role))} among "
                f"{_listed(names)}. Check {shape.column_flag(role)}."
            )
    guessed = [role for role in shape.required if role not in positions]
    free = [
        p for p, name in enumerate(names) if p not in positions.values() and not is_row_index(name)
    ]
    in_order = all(shape.roles.index(role) == position for role, position in positions.items())
    if made_by_tool(names) and not given and len(free) == len(shape.roles):
        guessed = list(shape.roles)  # As without a header.
    told = len(free) == len(guessed) and (len(guessed) == 1 or in_order or made_by_tool(names))
    if shape == TITLES and (guessed == ["item"] or made_by_tool(names)):
        told = len(free) >= len(guessed)
    if guessed and not told:
        raise InputError(
            f"{place}: found no {' or '.join(guessed)} column among {_listed(names)}. "
            f"Name {'it' if len(guessed) == 1 else 'them'} with "
            f"{' and '.join(map(shape.column_flag, guessed))}."
            + (f" {WIDE_ADVICE}" if {"item", "rating"} <= set(guessed) else "")
            + (f" {EVENTS_ADVICE}" if guessed == ["rating"] and not shape.removes else "")
        )
    return _distinct(positions | dict(zip(guessed, free, strict=False)), shape, place), guessed


WIDE_ADVICE = "A wide matrix, with a column per item, must be reshaped to one rating per row."


def _listed(names: Sequence[str]) -> str:
    return ", ".join(quoted(name, 30) for name in names[:12]) + (", ..." if names[12:] else "")


def _distinct(positions: dict[str, int], shape: Shape, place: str) -> dict[str, int]:
    if len(set(positions.values())) < len(positions):
        raise InputError(f"{place}: one column is given two roles. Check the column flags.")
    return {role: positions[role] for role in shape.roles if role in positions}
