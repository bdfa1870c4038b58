"""Columns by their meaning, with the unit that a header, a row of units or a comment gives them."""

import re
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from simlab.scenario.tables.units import Unit, Units, is_unit, own_unit, spelling
from simlab.support.arrays import Array
from simlab.support.errors import InputError

# Two columns say the same, but for rounding, if they differ by this share of their largest value.
SAME = 0.03

# What a height is measured from. It may stand beside the name or beside the unit.
ABOVE_GROUND = r"(?<![a-z])(?:agl|above[ _-](?:the[ _-])?(?:ground|pad|surface)(?:[ _-]level)?)"
ABOVE_SEA = r"(?<![a-z])(?:a?msl|asl|above[ _-](?:mean[ _-])?sea(?:[ _-]level)?)"
_DATUM = re.compile(rf"[ _,]*(?:{ABOVE_GROUND}|{ABOVE_SEA})(?![a-z])", re.IGNORECASE)
_UNIT = r"(?:[ _,]*[(\[](?P<bracketed>.*)[)\]]|[ _,/.]+(?:in[ _])?(?P<appended>.+))?"
_ORDINARY_WORDS = {"in", "us", "ms", "min", "none", "day", "days", "hour", "hours", "second"}


class Columns(Protocol):
    """A table: a `Sheet`, or one that is already in memory."""

    @property
    def path(self) -> object:
        """What messages call the table."""

    @property
    def header(self) -> list[str]:
        """The names of the columns."""

    @property
    def units(self) -> dict[str, str]:
        """The units that are stated apart from the names."""

    @property
    def notes(self) -> list[str]:
        """The lines of text around the table."""

    def numbers(self, name: str, blanks: bool = False) -> Sequence[float] | Array:
        """Return a column as numbers. With `blanks`, a cell without a value is NaN."""

    def texts(self, name: str) -> list[str]:
        """Return a column as text."""


class Role(NamedTuple):
    """What a column can mean."""

    names: tuple[str, ...]  # patterns, the surest first; a space stands for any separator or none
    units: Units
    mentioned_as: str = ""  # a pattern of the words that a comment would call it by


class Column(NamedTuple):
    """A column's values, and the unit that they were read in."""

    name: str
    values: Array  # in the scenario's unit
    unit: Unit
    stated: bool  # whether the file or the user gave the unit


def columns_for(header: Sequence[str], role: Role) -> dict[str, str]:
    """Return the names that fit a role best, each with the unit that it holds."""
    for names in role.names:
        pattern, found = f"(?:{names.replace(' ', '[ _.-]?')}){_UNIT}", {}
        for name in header:
            match = re.fullmatch(pattern, re.sub(r" ?[(\[] ?[)\]]", "", _DATUM.sub("", name)))
            # What follows a name is a unit, or else makes it another name, as in speed_sigma.
            if match and (not match["appended"] or spelling(match["appended"]) in role.units):
                found[name] = match["bracketed"] or match["appended"] or ""
        if found:
            known = {n: unit for n, unit in found.items() if spelling(unit) in ("", *role.units)}
            return known or found
    return {}


def read_column(
    table: Columns, role: Role, blanks: bool = False, unstated: Unit | None = None
) -> Column:
    """Return the column in a role.

    `unstated` is the user's word on a unit that its header lacks.
    """
    found = []
    for name, appended in columns_for(table.header, role).items():
        unit = _unit_named(table, name, appended, role) or unstated or _unit_in_notes(table, role)
        used = unit or own_unit(role.units)
        values = used.size * np.array(table.numbers(name, blanks))
        found.append(Column(name, values, used, unit is not None))
    for other in found[1:]:
        apart = np.abs(other.values - found[0].values)
        if (apart > SAME * np.fmax.reduce(np.abs(other.values))).any():
            raise InputError(
                f"{table.path}: the columns {found[0].name!r} and {other.name!r} could mean the "
                "same, but their values differ. Rename or remove the one that is not to be used."
            )
    return max(found, key=lambda column: column.stated)


def may_be_radians(angles: Array, most: float) -> bool:
    """Return whether angles are all within `most` radians, and are not the round numbers of
    degrees."""
    sizes = np.abs(angles[np.isfinite(angles)])
    return bool((sizes <= 1.001 * most).all() and (2 * sizes % 1).any())


def _unit_named(table: Columns, name: str, appended: str, role: Role) -> Unit | None:
    """In the header or in a row of units."""
    texts = (appended, _DATUM.sub("", table.units.get(name, "")))
    named = {role.units.get(spelling(text), text) for text in texts if spelling(text)}
    if unknown := [each for each in named if isinstance(each, str)]:
        allowed = ", ".join(dict.fromkeys(unit.name for unit in role.units.values()))
        raise InputError(
            f"{table.path}, column {name}: the unit must be one of {allowed}, and not "
            f"{unknown[0]!r}."
        )
    return _only(table, {each for each in named if isinstance(each, Unit)}, f"the column {name!r}")


def _unit_in_notes(table: Columns, role: Role) -> Unit | None:
    """As in "# altitude in feet, speed in knots". A unit after a number is only that number's."""
    named = set()
    text = re.sub(r"\bkN\b", "kilonewtons", "\n".join(table.notes)).lower()  # and not knots
    text = re.sub(r"\s+per\s+|\s*/\s*|\s(?=s\W*-1)", "/", text)
    text = re.sub(r"(tenths of (a )?|0\.1 ?)m\w*/s\w*", "dm/s", text)
    for sentence in re.split(r"\n|\. ", text) if role.mentioned_as else ():
        is_about = False
        for part in re.split(r"[,;\t&]|\band\b", sentence):
            words = re.findall(r"[^\s#%:=()\[\]\"']+", part)
            units = [
                word
                for before, word in zip(["", *words], words, strict=False)
                if is_unit(word) and _is_telling(word, before)
            ]
            is_about |= bool(re.search(rf"\b(?:{role.mentioned_as})|^\W*(?:all |the )?unit", part))
            if is_about or units == words:
                named |= {role.units[w] for w in map(spelling, units) if w in role.units}
            is_about &= not units or "unit" in sentence
    return _only(table, named, "one column, in its titles and comments")


def _is_telling(word: str, before: str) -> bool:
    """Whether a word that could be a unit is one here."""
    if before[-1:].isdigit() or word[0].isdigit() or word in _ORDINARY_WORDS:
        return False
    return len(word) > 1 or word == "m" or before == "in"


def _only(table: Columns, units: set[Unit], what: str) -> Unit | None:
    if len(units) > 1:
        names = " and ".join(sorted(unit.name for unit in units))
        raise InputError(
            f"{table.path} gives both {names} for {what}. Give the right unit in the header alone, "
            "in brackets after the name."
        )
    return units.pop() if units else None
