"""What every table offers, whatever its file: columns by name or position, as checked rows."""

import json
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fxpod.arrays import Floats, Ints
from fxpod.errors import InputError
from fxpod.inputs.casefile.schema import Column, TableFormat
from fxpod.inputs.tables.cells import Notation
from fxpod.inputs.tables.nodata import Places, suspect_codes
from fxpod.inputs.text import excerpt


@dataclass(frozen=True)
class Rows:
    """Numbers from a table.

    Attributes:
        values: A row for each row read, and a column for each column asked for.
        lines: Each row's line in the file, from 1.
        warnings: What was skipped or is in doubt, with the file's name and the lines.
        skipped: The lines of the rows that were left out, as opposed to notes and footers.
        doubts: A short phrase for each warning that puts the numbers in doubt.
    """

    values: Floats
    lines: Ints
    warnings: list[str]
    skipped: Sequence[int] = ()
    doubts: Sequence[str] = ()


def listing(items: Sequence[object], most: int = 10) -> str:
    """The first few items, and the number of the rest."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


class NumberFile:
    """A file of numbers, with the keys that say how it is written and the section that has them."""

    def __init__(self, path: Path, form: TableFormat, section: str | None) -> None:
        self.path, self.form, self.section = path, form, section

    def advise(self, setting: str, otherwise: str) -> str:
        """Advise a key's setting, or an edit of the file where no key of the case applies to it."""
        return f"set {self.section}.{setting}" if self.section else otherwise

    def advise_missing(self, codes: Sequence[float | str]) -> str:
        """Advise more codes for no value, written so that the case reads them back exactly."""
        written = [
            json.dumps(code, ensure_ascii=not code.isprintable())
            if isinstance(code, str)
            else exactly(code)
            for code in (*self.form.missing, *codes)
        ]
        if max(map(len, written)) > 80:
            return "write NA there"
        return self.advise(f"missing = [{', '.join(written)}]", "write NA there")

    def numeric_codes(self) -> list[float]:
        """The numbers that the user says stand for no value, in quotes or not."""
        notation = Notation(self.form.decimal or ".")
        codes = [
            notation.read(code) or Notation(",").read(code) or Notation().read(code)
            if isinstance(code, str)
            else code
            for code in self.form.missing
        ]
        numbers = np.array([code for code in codes if code is not None])
        with np.errstate(over="ignore"):  # A file of single precision holds -9999.9 inexactly.
            return [*numbers.tolist(), *numbers.astype(np.float32).tolist()]

    def at(self, lines: Sequence[int] | Ints) -> str:
        """The start of a message about some lines, such as ``wells.csv, lines 4, 9``."""
        return f"{self.path.name}, line{'s' * (len(lines) > 1)} {listing(list(lines))}"


class Table(NumberFile, ABC):
    """A table that is open, and whose columns are turned into numbers when they are asked for.

    Attributes:
        names: The columns' names; empty when there is no header.
        units: The cells of the row of units; empty when there is none.
        names_unsure: Whether the names may be mere words, as in a comment or a title.
        by_name: Whether a column has been chosen by its name.
        width: The number of columns.
    """

    names: tuple[str, ...]
    units: tuple[str, ...] = ()
    names_unsure = False
    by_name = False
    width: int

    @abstractmethod
    def read(self, indices: list[int]) -> Rows:
        """Read columns, counted from 0, with NaN where a value is missing."""

    @abstractmethod
    def texts(self, index: int, lines: Ints) -> NDArray[np.object_]:
        """A column's cells on these lines, as text."""

    @abstractmethod
    def holds_text(self, index: int) -> bool:
        """Whether a column is one of words rather than of numbers."""

    def header_advice(self, name: str = "") -> str:
        """What to try when a name is not found, beyond giving another."""
        return ""

    def label(self, index: int) -> str:
        """A column's name, or failing that its position."""
        return "".join(self.names[index : index + 1]) or f"column {index + 1}"

    def matches(self, name: str) -> list[int]:
        """The columns of this name: exactly, else in any case, else without a marker or a unit."""
        exact, folded, bare = self._spellings
        return exact.get(name) or folded.get(_fold(name)) or bare.get(_fold(name)) or []

    @cached_property
    def _spellings(self) -> tuple[dict[str, list[int]], ...]:
        tiers: tuple[dict[str, list[int]], ...] = ({}, {}, {})
        for index, name in enumerate(self.names):
            for tier, spelling in zip(tiers, (name, _fold(name), bare_name(name)), strict=True):
                tier.setdefault(spelling, []).append(index)
        return tiers

    def index(self, column: Column, key: str | None = None) -> int:
        """The index from 0 of a column given by name, or by position from 1."""
        name = self.path.name
        # A position in quotes is the one way to place sigma, for which a number is a constant.
        sigma = key == "data.sigma"
        quoted = ', in quotes as in "4"' * sigma
        if isinstance(column, str) and re.fullmatch("[0-9]{1,9}", column):
            numbered = any(name.isdecimal() for name in self.names)
            column = int(column) if not self.names or (sigma and not numbered) else column
        if isinstance(column, int):
            if 1 <= column <= self.width:
                return column - 1
            message = (
                f"{name} has no column {column}. Give a position from 1 to {self.width}{quoted}."
            )
        elif len(found := self.matches(column)) == 1:
            self.by_name = True
            return found[0]
        elif found:
            message = (
                f"{name} has more than one column {excerpt(column)}, at positions "
                f"{listing([index + 1 for index in found])}. "
                f"Rename them, or give a position{quoted}."
            )
        elif self.names:
            near = get_close_matches(column, self.names, n=1)
            message = (
                f"{name} has no column {excerpt(column)}; its columns are "
                f"{listing([excerpt(name) for name in self.names], 30)}. "
                + (f"Did you mean {excerpt(near[0])}? " if near else "")
                + f"Give {key or 'the column'} a name from these, or a position from 1{quoted}."
                + self.header_advice(column)
            )
        else:
            message = (
                f"{name} has no header, so no column is named {excerpt(column)}. Give "
                f"{key or 'the columns'} by position, from 1 to {self.width}{quoted}."
                + self.header_advice(column)
            )
        raise InputError(message, key)

    def select(
        self, columns: Sequence[Column], key: str | None = None, any_of: int = 0, axes: int = 0
    ) -> Rows:
        """Read columns as finite numbers. A row that lacks one is skipped, with a warning.

        Args:
            columns: Names, or positions from 1.
            key: The case key that named the columns, for messages.
            any_of: A row needs only one of this many last columns, the readings; the others are
                then NaN.
            axes: This many first columns say where the readings were taken.
        """
        indices = [self.index(column, key) for column in columns]
        distinct = sorted(set(indices))
        rows = self.read(distinct)
        values, lines = rows.values, rows.lines
        if indices != distinct:
            values = values[:, np.searchsorted(distinct, indices)]
        warnings, skipped = list(rows.warnings), list(rows.skipped)
        absent = ~np.isfinite(values)
        for code in self.numeric_codes():
            absent |= values == code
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
        doubts = list(rows.doubts)
        places = Places(values[:, :axes])
        suspects = [
            suspect_codes(column, places if j >= len(indices) - any_of else None)
            for j, column in enumerate(values.T)
        ]
        if codes := sorted({code for found in suspects for code in found}):
            warnings.append(self._warn_of_codes(values, lines, indices, suspects))
            doubts += [f"{exactly(code)} may be a no-data code" for code in codes[:3]]
        return Rows(values, lines, warnings, skipped, doubts)

    def _warn_of_codes(
        self, values: Floats, lines: Ints, indices: list[int], suspects: list[list[float]]
    ) -> str:
        codes = sorted({code for found in suspects for code in found})
        marked = np.column_stack([np.isin(*pair) for pair in zip(values.T, suspects, strict=True)])
        columns = listing([self.label(indices[j]) for j in np.flatnonzero(marked.any(axis=0))])
        # The key holds for every column, so with 0 it would also drop the sensors at x = 0.
        honest = np.isin(values, codes) & ~marked
        remedy = "write NA there" if honest.any() else self.advise_missing(codes)
        said = (
            "is read as a number. If it stands"
            if len(codes) == 1
            else "are read as numbers. If they stand"
        )
        return (
            f"{self.at(lines[marked.any(axis=1)])}: {listing([*map(exactly, codes)])} in "
            f"{columns} {said} for no value, {remedy}."
        )


def bare_name(name: str) -> str:
    """A column's name in lower case, without a unit or a marker."""
    bare = re.sub(r" ?([(\[].*[)\]]| / .*)$", "", _fold(name))
    return re.sub(r"^([^\w(\[]+|\w+ ?[:=] ?)", "", bare)  # As in "*x".


def exactly(number: float) -> str:
    """A number as a case must write it to mean the same."""
    return repr(float(number) + 0.0).removesuffix(".0")


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
