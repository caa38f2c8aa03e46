"""What every table offers, whatever its file: columns by name or position, as checked rows."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path

import numpy as np

from fxpod.arrays import Floats, Ints
from fxpod.errors import InputError
from fxpod.inputs.schema import Column, TableFormat
from fxpod.inputs.text import excerpt

_NO_DATA_CODES = (-99999, -9999, -999.25, -999.9, -999, 9999, 99999)


@dataclass(frozen=True)
class Rows:
    """Numbers from a table.

    Attributes:
        values: A row for each row read, and a column for each column asked for.
        lines: Each row's line in the file, from 1.
        warnings: What was skipped or is in doubt, with the file's name and the lines.
        skipped: The lines of the rows that were left out, as opposed to notes and footers.
    """

    values: Floats
    lines: Ints
    warnings: list[str]
    skipped: Sequence[int] = ()


def listing(items: Sequence[object], most: int = 10) -> str:
    """The first few items, and the number of the rest."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


class Table(ABC):
    """A table that is open, and whose columns are turned into numbers when they are asked for.

    Attributes:
        names: The columns' names; empty when there is no header.
        names_in_comment: Whether the names come from a comment, and so may be mere words.
        width: The number of columns.
    """

    names: tuple[str, ...]
    names_in_comment = False
    width: int

    def __init__(self, path: Path, form: TableFormat, section: str) -> None:
        self.path, self.form, self.section = path, form, section

    @abstractmethod
    def read(self, indices: list[int]) -> Rows:
        """Read columns, counted from 0, with NaN where a value is missing."""

    def header_advice(self) -> str:
        """What to try when a name is not found, beyond giving another."""
        return ""

    def at(self, lines: Sequence[int] | Ints) -> str:
        """The start of a message about some lines, such as ``wells.csv, lines 4, 9``."""
        return f"{self.path.name}, line{'s' * (len(lines) > 1)} {listing(list(lines))}"

    def label(self, index: int) -> str:
        """A column's name, or failing that its position."""
        return "".join(self.names[index : index + 1]) or f"column {index + 1}"

    def matches(self, name: str) -> list[int]:
        """The columns of this name: exactly, else in any case, else with a unit after it."""
        exact, folded, bare = self._spellings
        return exact.get(name) or folded.get(_fold(name)) or bare.get(_fold(name)) or []

    @cached_property
    def _spellings(self) -> tuple[dict[str, list[int]], ...]:
        tiers: tuple[dict[str, list[int]], ...] = ({}, {}, {})
        for index, name in enumerate(self.names):
            bare = re.sub(r" ?([(\[].*[)\]]| / .*)$", "", _fold(name))
            for tier, spelling in zip(tiers, (name, _fold(name), bare), strict=True):
                tier.setdefault(spelling, []).append(index)
        return tiers

    def index(self, column: Column, key: str | None = None) -> int:
        """The index from 0 of a column given by name, or by position from 1."""
        name = self.path.name
        if isinstance(column, str) and not self.names and re.fullmatch("[0-9]{1,9}", column):
            column = int(column)  # The one way to place sigma, for which a number is a constant.
        if isinstance(column, int):
            if 1 <= column <= self.width:
                return column - 1
            message = f"{name} has no column {column}. Give a position from 1 to {self.width}."
        elif len(found := self.matches(column)) == 1:
            return found[0]
        elif found:
            message = (
                f"{name} has more than one column {excerpt(column)}, at positions "
                f"{listing([index + 1 for index in found])}. Give a position, or rename them."
            )
        elif self.names:
            near = get_close_matches(column, self.names, n=1)
            message = (
                f"{name} has no column {excerpt(column)}; its columns are "
                f"{listing([excerpt(name) for name in self.names], 30)}. "
                + (f"Did you mean {excerpt(near[0])}? " if near else "")
                + f"Give {key or 'the column'} a name from these, or a position from 1."
                + self.header_advice()
            )
        else:
            message = (
                f"{name} has no header, so no column is named {excerpt(column)}. Give "
                f"{key or 'the columns'} by position, from 1 to {self.width}."
                + self.header_advice()
            )
        raise InputError(message, key)

    def select(self, columns: Sequence[Column], key: str | None = None, any_of: int = 0) -> Rows:
        """Read columns as finite numbers. A row that lacks one is skipped, with a warning.

        Args:
            columns: Names, or positions from 1.
            key: The case key that named the columns, for messages.
            any_of: A row needs only one of this many last columns; the others are then NaN.
        """
        indices = [self.index(column, key) for column in columns]
        distinct = sorted(set(indices))
        rows = self.read(distinct)
        values, lines = rows.values, rows.lines
        if indices != distinct:
            values = values[:, np.searchsorted(distinct, indices)]
        warnings, skipped = list(rows.warnings), list(rows.skipped)
        absent = ~np.isfinite(values)
        for code in self.form.missing:
            absent |= not isinstance(code, str) and values == code
        if absent.any():
            values[absent] = np.nan
            needed = len(indices) - any_of
            skip = absent[:, :needed].any(axis=1) | (any_of > 0) & absent[:, needed:].all(axis=1)
            if skip.any():
                lacking = listing(
                    [self.label(indices[j]) for j in absent[skip].any(0).nonzero()[0]]
                )
                warnings.append(
                    f"{self.at(lines[skip])}: skipped; there is no finite number in {lacking}."
                )
                skipped += lines[skip].tolist()
                values, lines = values[~skip], lines[~skip]
        if not len(lines):
            raise InputError(
                f"{self.path.name}: no row has numbers in {listing(list(map(self.label, indices)))}"
                f". Check the choice of columns. {' '.join(warnings)}".strip(),
                key,
            )
        return Rows(values, lines, warnings + self._suspect_codes(values, lines), skipped)

    def _suspect_codes(self, values: Floats, lines: Ints) -> list[str]:
        """Warn of a value such as -9999 that lies far from all the others in its column."""
        warnings = {}
        for column in values.T:
            for code in {np.fmin.reduce(column), np.fmax.reduce(column)} & {*_NO_DATA_CODES}:
                rest = column[(column != code) & ~np.isnan(column)]
                if len(rest) and np.abs(rest - code).min() > np.ptp(rest):
                    warnings[code] = (
                        f"{self.at(lines[column == code])}: {code:g} is read as a number. If it "
                        f"stands for no value, set {self.section}.missing = [{code:g}]."
                    )
        return list(warnings.values())


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
