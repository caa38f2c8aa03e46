"""A table held as lines of text, read by NumPy where it is regular and cell by cell elsewhere."""

import math
import re
from itertools import compress
from pathlib import Path

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.inputs.cells import BLANKS, Notation, is_number, is_text, records, split, uncommented
from fxpod.inputs.columns import Rows, Table
from fxpod.inputs.layout import filled, find_layout
from fxpod.inputs.schema import TableFormat
from fxpod.inputs.text import excerpt

_BLOCK = 2000
_NUMBER_STARTS = "0123456789+-−–.,"
_SUMMARY = re.compile(r"((grand )?total|sum|mean|average|avg|median|min|max|std|stdev|count):?")


class TextTable(Table):
    """A table of delimited text."""

    def __init__(self, text: str, path: Path, form: TableFormat, section: str) -> None:
        super().__init__(path, form, section)
        self._lines, self._numbers = records(text)
        self._unfinished = not text.endswith("\n")
        header = None if form.header is None else -1
        if form.header:
            if form.header > len(text) or form.header not in self._numbers:
                raise InputError(
                    f"{self.at([form.header])}: there are no names on this line. "
                    f"Set {section}.header to the line that has them, or to 0 if none does."
                )
            header = int(np.searchsorted(self._numbers, form.header))
        layout = find_layout(self._lines, form, header)
        if layout is None:
            raise InputError(
                f"{path.name}: found no rows of numbers. Check the file. If its cells are not "
                f"separated by commas, semicolons, tabs or spaces, set {section}.delimiter."
            )
        self._layout, self.names, self.width = layout, layout.names, layout.width
        if layout.header is not None and form.header is None:
            self.names_in_comment = uncommented(self._lines[layout.header]) is not None

    def _at(self, *indices: int) -> str:
        return self.at(self._numbers[list(indices)])

    def header_advice(self) -> str:
        """Say which line was or was not taken for the header, and how to choose another."""
        layout, key = self._layout, f"{self.section}.header"
        if layout.header is None and layout.start > 0:
            return (
                f" Line {self._numbers[layout.start - 1]} does not name {self.width} columns: "
                "check it for a missing name, and the rows for unquoted decimal commas. "
                f"{key} chooses the line of names."
            )
        if not "".join(self.names).isascii():
            return f' If the names look garbled, set {self.section}.encoding, as in "cp1251".'
        return f" If the names are on another line, set {key} to its number." * bool(self.names)

    def read(self, indices: list[int]) -> Rows:
        """Read columns, counted from 0, with NaN where a value is missing."""
        notation = self._notation(indices)
        values, faults = self._read_body(indices, notation)
        warnings = self._judge(faults, indices, notation) + self._doubts(indices, faults)
        return self._without(faults, values, warnings)

    def read_whole(self) -> Rows:
        """Read every column of every row, since a matrix with a row skipped is another matrix."""
        # A first column with no name, under a header, holds the labels of the rows.
        indices = list(range(self.names[:1] == ("",), self.width))
        values, faults = self._read_body(indices, self._notation(indices))
        if bad := [i for i, kind in faults.items() if kind != "comment"]:
            raise InputError(
                f"{self._at(*bad)}: each row of this matrix needs {len(indices)} numbers and "
                "nothing else. Give every entry, and begin any other line with #."
            )
        return self._without(faults, values, [])

    def _without(self, faults: dict[int, str], values: Floats, warnings: list[str]) -> Rows:
        start = self._layout.start
        keep = np.delete(np.arange(len(values)), [i - start for i in faults])
        skipped = [
            self._numbers[i] for i in faults if faults[i] not in ("comment", "note", "footer")
        ]
        return Rows(
            values[keep] if faults else values, self._numbers[start:][keep], warnings, skipped
        )

    def _read_body(self, indices: list[int], notation: Notation) -> tuple[Floats, dict[int, str]]:
        """A row for each line of the body, and the kind of each line that gave no row."""
        start, end = self._layout.start, len(self._lines)
        values = np.empty((end - start, len(indices)))
        faults: dict[int, str] = {}
        for first in range(start, end, _BLOCK):
            lines = self._lines[first : first + _BLOCK]
            block = self._read_regular(lines, indices, notation)
            if block is not None:
                values[first - start :][: len(lines)] = block
                continue
            # A few gaps should not slow the rows around them.
            plain = np.array(list(map(self._plain(indices, notation).fullmatch, lines)), dtype=bool)
            block = self._read_regular(list(compress(lines, plain)), indices, notation)
            if block is None:
                plain[:] = False
            else:
                values[first - start + np.flatnonzero(plain)] = block
            for i in (first + np.flatnonzero(~plain)).tolist():
                row = self._read_row(self._lines[i], indices, notation)
                if isinstance(row, str):
                    faults[i] = row
                else:
                    values[i - start] = row
        for i in range(end - 1, start, -1):
            label = next((cell for cell in self._cells(i) if cell), "")
            if _SUMMARY.fullmatch(label.lower()):
                faults[i] = "footer"
            elif i not in faults:
                break
        return values, faults

    def _cells(self, index: int) -> list[str]:
        return split(self._lines[index], self._layout.delimiter)

    def _notation(self, indices: list[int]) -> Notation:
        """The notation that the chosen columns prove, or failing them the other columns."""
        if self.form.decimal:
            return Notation(self.form.decimal, grouped=True)
        point, comma = Notation(".", grouped=True), Notation(",", grouped=True)
        delimiter = self._layout.delimiter
        unsure: list[str] = []
        for columns in (chosen := indices[:50], self._layout.numeric[:50]):
            cells = [row[j] for row in self._layout.sample for j in columns if j < len(row)]
            marked = [cell for cell in cells if is_number(cell) and ("." in cell or "," in cell)]
            points = [cell for cell in marked if comma.read(cell) is None]
            commas = [cell for cell in marked if point.read(cell) is None]
            if points or commas:
                mark, proof = (".", points) if len(points) >= len(commas) else (",", commas)
                grouped = any(Notation(mark).read(cell) is None for cell in proof)
                return Notation(mark, grouped or (mark, delimiter) == (".", ","))
            # Those who separate cells by semicolons may write 987 and then 1.234 for 1234.
            european = delimiter == ";" and any(cell.lstrip("-").isdigit() for cell in cells)
            if columns is chosen:
                unsure = [cell for cell in marked if "," in cell or european]
        if unsure:
            i = next(i for i, line in enumerate(self._lines) if unsure[0] in line)
            raise InputError(
                f"{self._at(i)}: {excerpt(unsure[0])} may be {point.read(unsure[0]):g} or "
                f'{comma.read(unsure[0]):g}. Set {self.section}.decimal = "." for the first, '
                'or "," for the second.'
            )
        return Notation()

    def _plain(self, indices: list[int], notation: Notation) -> re.Pattern[str]:
        """Match a row that has every cell, and plain numbers in the chosen ones."""
        number = rf" *+[-+]?[0-9{notation.decimal}]++(?:[eE][-+]?[0-9]+)?"
        mark, chosen = re.escape(self._layout.delimiter), set(indices)
        other = rf'(?:"[^"]*"|[^"{mark}]*+)'
        if self._layout.delimiter == BLANKS:
            mark, other = r"\s++", r'\s*+[^"\s]++'
        cells = [number if j in chosen else other for j in range(self.width)]
        if (overflow := self._layout.overflow) is not None:
            cells[overflow] = f"(?![{re.escape(_NUMBER_STARTS)}]){cells[overflow]}"
        return re.compile(mark.join(cells) + f"(?:{mark})?")

    def _read_regular(
        self, lines: list[str], indices: list[int], notation: Notation
    ) -> Floats | None:
        """Read lines at NumPy's speed, or give None if any of them needs a closer look."""
        delimiter, joined = self._layout.delimiter, "\n".join(lines)
        marked = any(mark in joined for mark in "#%!") or ("/" in joined and "//" in joined)
        if marked and any(uncommented(line) is not None for line in lines):
            return None
        if not lines or notation.decimal == delimiter:
            return None
        if notation.decimal == ",":
            lines = joined.replace(".", "?").replace(",", ".").split("\n")
        # A field for each column makes NumPy count the cells, which its usecols would not.
        count, chosen = max(self.width, len(split(lines[0], delimiter))), set(indices)
        fields = np.dtype([(str(j), "f8" if j in chosen else "U1") for j in range(count)])
        separator = None if delimiter == BLANKS else delimiter
        try:
            block = np.loadtxt(lines, fields, None, separator, quotechar='"', ndmin=1)
        except ValueError:
            return None
        if len(block) != len(lines) or any(block[str(j)].any() for j in range(self.width, count)):
            return None
        if (j := self._layout.overflow) is not None and (
            j in chosen or np.isin(block[str(j)], [*_NUMBER_STARTS]).any()
        ):
            return None
        return np.column_stack([block[str(j)] for j in indices])

    def _read_row(self, line: str, indices: list[int], notation: Notation) -> list[float] | str:
        """A line's numbers, or the kind of line that it is instead."""
        cells = split(line, self._layout.delimiter)
        if uncommented(line) is not None:
            labelled = re.match(r"\s*#\d", line) and 0 not in self._layout.numeric
            return "label" if labelled and len(cells) == self.width else "comment"
        short = len(cells) < self.width
        # Even a ragged row has moved if it has a number where text belongs.
        padded = cells + [""] * (self.width - len(cells))
        if not self._layout.aligned(padded if self.form.ragged else cells):
            if not any(map(is_number, cells)):
                return "note"
            return "short" if short else "long" if len(cells) > self.width else "pushed"
        cells, missing = padded, self.form.missing
        row = [math.nan if cells[j] in missing else notation.read(cells[j]) for j in indices]
        numbers = [number for number in row if number is not None]
        if len(numbers) == len(row):
            return numbers
        if tuple(cells[: self.width]) == self.names:
            return "comment"  # Files joined end to end repeat their header.
        alone = sum(map(bool, cells)) == 1 < self.width and not any(map(is_number, cells))
        return "note" if alone else "text"

    def _judge(self, faults: dict[int, str], indices: list[int], notation: Notation) -> list[str]:
        """Refuse the faults that put the whole table in doubt, and word warnings for the rest."""
        last = len(self._lines) - 1
        while last in faults:
            last -= 1
        kinds: dict[str, list[int]] = {}
        for i, kind in sorted(faults.items()):
            if kind == "text":
                # Below the last reading, a label begins a footer, and the file may be cut short.
                cut = self._unfinished and i == len(self._lines) - 1
                if not self._layout.start <= last < i or not (cut or is_text(self._cells(i)[0])):
                    raise self._not_a_number(i, indices, notation)
                kind = faults[i] = "footer"
            kinds.setdefault(kind, []).append(i)
        long = [i for i in kinds.get("long", []) if i < last or not is_text(self._cells(i)[0])]
        if 4 * len(long) > len(self._lines) - self._layout.start:
            raise InputError(
                f"{self._at(*long)}: these rows have more cells than the table's {self.width} "
                "columns. Give every row the same cells and every column a name, and quote "
                f"the cells that hold the delimiter, or set {self.section}.delimiter."
            )
        reasons = {
            "short": f"with fewer than {self.width} cells, the numbers may be in the wrong "
            f"columns. If only the last cells are left out, set {self.section}.ragged = true",
            "long": f"with more than {self.width} cells, the numbers may be in the wrong columns",
            "pushed": "a number stands in a column of text, so a name with a space in it may have "
            "pushed the numbers along. Put such names in quotes, or separate the cells by commas",
            "label": "# begins a comment. If it begins a name, put the name in quotes",
            "note": "there are no numbers",
            "footer": "this is a footer or an unfinished row",
        }
        return [
            f"{self._at(*kinds[k])}: skipped; {why}." for k, why in reasons.items() if k in kinds
        ]

    def _not_a_number(self, i: int, indices: list[int], notation: Notation) -> InputError:
        cells, section = self._cells(i), self.section
        j = next(
            j
            for j in indices
            if notation.read(cells[j]) is None and cells[j] not in self.form.missing
        )
        fault = "is not a number"
        if is_number(cells[j]):
            fault += f' with "{notation.decimal}" as the decimal mark'
            remedy = f"Use one mark throughout. If the other marks thousands, set {section}.decimal"
        elif j not in self._layout.numeric:
            remedy = "This column holds text: choose another, or leave only numbers in it"
        elif not any(map(is_number, cells)):
            remedy = (
                f"If the table begins here, set {section}.header = {self._numbers[i]}. "
                "Otherwise remove the line, or begin it with #"
            )
        else:
            remedy = f"Correct it, or skip such rows with {section}.missing = [{excerpt(cells[j])}]"
        return InputError(
            f"{self._at(i)}: {excerpt(cells[j])} in {self.label(j)} {fault}. {remedy}."
        )

    def _doubts(self, indices: list[int], faults: dict[int, str]) -> list[str]:
        """Warnings about what was read in the likeliest way, though there is another."""
        layout, last, doubts = self._layout, len(self._lines) - 1, []
        longer = 2 * sum(filled(row) > self.width for row in layout.sample) > len(layout.sample)
        if layout.header is not None and (longer or max(map(len, layout.sample)) < self.width):
            doubts.append(
                f"{self._at(layout.header)}: there are {'fewer' if longer else 'more'} names than "
                "the rows have cells. They are matched from the left; check that this is right."
            )
        counting = [str(j) for j in range(max(self.width, 2))]
        if self.form.header is None and not self.names and self._cells(layout.start) == counting:
            doubts.append(
                f"{self._at(layout.start)}: 0, 1, ... is read as a row. If it names the columns, "
                f"set {self.section}.header = {self._numbers[layout.start]}."
            )
        if self._unfinished and last - layout.start >= 10 and last not in faults:
            ends = [self._cells(i)[-1] for i in range(last - 10, last + 1)]
            *before, final = [len(re.split("[.,]", end + ".")[1]) for end in ends]
            if self.width - 1 in indices and final < min(before) == max(before):
                doubts.append(
                    f"{self._at(last)}: the file ends in {excerpt(ends[-1])}, which has fewer "
                    "digits than the rows above. Check that it was not cut short."
                )
        return doubts
