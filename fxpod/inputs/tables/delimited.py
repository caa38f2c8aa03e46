"""A table held as lines of text: which of them are its rows, and what to say of the others."""

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.inputs.tables.body import RowReader
from fxpod.inputs.tables.cells import Notation, is_number, is_text
from fxpod.inputs.tables.columns import Rows
from fxpod.inputs.tables.lines import Lines
from fxpod.inputs.tables.notation import find_notation, unsure_mark
from fxpod.inputs.tables.summaries import find_summaries, is_summary_label
from fxpod.inputs.text import excerpt

_NO_ROWS = ("comment", "note", "footer", "summary", "other table")


class TextTable(Lines):
    """A table of delimited text."""

    def read(self, indices: list[int]) -> Rows:
        """Read columns, counted from 0, with NaN where a value is missing."""
        reader = self._reader(indices)
        values, faults = self._read_body(reader)
        sure, unsure = reader.split_labels(self._lines)
        summaries = self._mark_summaries(values, faults, indices)
        faults = dict.fromkeys(sure, "split") | faults
        warnings = self._judge(faults, reader)
        doubts = []
        for rows, doubt, remedy in [
            (
                summaries,
                "a row may be a summary of the others",
                "The numbers are statistics of the other rows: remove it if it is no reading",
            ),
            (
                [i for i in unsure if i not in faults],
                "part of a name may be read as a number",
                "Put the name in quotes, and write NA if a number is missing",
            ),
        ]:
            if rows:
                warnings.append(f"{self._at(*rows)}: {doubt}. {remedy}.")
                doubts.append(doubt)
        for more, phrases in (self._other_tables(indices), self._doubts(indices, faults)):
            warnings += more
            doubts += phrases
        return self._without(faults, values, warnings, doubts)

    def read_whole(self) -> Rows:
        """Read every column of every row, since a matrix with a row skipped is another matrix."""
        # A first column with no name, under a header, holds the labels of the rows.
        indices = list(range(self.names[:1] == ("",), self.width))
        values, faults = self._read_body(self._reader(indices))
        if bad := sorted(i for i, kind in faults.items() if kind != "comment"):
            raise InputError(
                f"{self._at(*bad)}: each row of this matrix needs {len(indices)} numbers and "
                "nothing else. Give every entry, and remove any other line."
            )
        return self._without(faults, values, [], [])

    def read_named(self, name: int, indices: list[int]) -> tuple[list[str], Rows]:
        """Read a name and numbers from every row. None is skipped, or taken for a summary."""
        reader = self._reader(indices)
        values, faults = reader.read(self._lines)
        for fault in self._judge({i: k for i, k in faults.items() if k != "note"}, reader):
            raise InputError(fault.replace("skipped;", "every row is needed, but"))
        rows = self._without(faults, values, self._judge(faults, reader), [])
        cells = (self._cells(i) for i in np.searchsorted(self._numbers, rows.lines).tolist())
        return ["".join(row[name : name + 1]) for row in cells], rows

    def _without(
        self, faults: dict[int, str], values: Floats, warnings: list[str], doubts: list[str]
    ) -> Rows:
        start = self._layout.start
        keep = np.delete(np.arange(len(values)), [i - start for i in faults])
        skipped = [self._numbers[i] for i in sorted(faults) if faults[i] not in _NO_ROWS]
        lines = self._numbers[start:][keep]
        return Rows(values[keep] if faults else values, lines, warnings, skipped, doubts)

    def _reader(self, indices: list[int]) -> RowReader:
        mark = self.form.decimal
        notation = Notation(mark, grouped=True) if mark else find_notation(self._layout, indices)
        if isinstance(cell := notation, str):
            i = next(i for i, line in enumerate(self._lines) if cell in line)
            raise unsure_mark(self, self._numbers[i], cell)
        return RowReader(self._layout, self.form, indices, cell)

    def _read_body(self, reader: RowReader) -> tuple[Floats, dict[int, str]]:
        """A row for each line of the body, and the kind of each line that gave no row."""
        layout = self._layout
        start = layout.start
        values, faults = reader.read(self._lines)
        captions = self._lines[(layout.header or 0) + 1 : start]
        for block in (block for block in self._blocks if block.sure):
            top, row = block.heading.index, block.heading.row
            if block.continues(self.names, reader.indices):
                # Files joined end to end repeat their names, and the units under them.
                repeated = [i for i in range(top, row) if i == top or self._lines[i] in captions]
                faults |= dict.fromkeys(repeated, "comment")
            else:
                faults |= dict.fromkeys(range(top, block.end), "other table")
        for i in range(len(self._lines) - 1, start, -1):
            if faults.get(i) == "other table":
                continue
            if is_summary_label(next((cell for cell in self._cells(i) if cell), "")):
                faults[i] = "footer"
            elif i not in faults:
                break
        return values, faults

    def _mark_summaries(
        self, values: Floats, faults: dict[int, str], indices: list[int]
    ) -> list[int]:
        """Add the summary rows to the faults, and give the lines that may be such rows."""
        start, used, chosen = self._layout.start, {*indices}, indices[:8]
        rows = start + np.delete(np.arange(len(values)), [i - start for i in faults])
        labels = [j for j in range(self.width) if j not in used]
        # Text comes first, though a label may also replace a serial number.
        labels = sorted(labels, key=lambda j: j > 0 and j in self._layout.numeric)[:2]

        def cells(row: int) -> tuple[list[str], list[str]]:
            found = self._cells(rows[row]) + [""] * self.width
            return [found[j] for j in chosen], [found[j] for j in labels]

        numbers = values[rows - start, :8] if faults else values[:, :8]
        sure, unsure = find_summaries(numbers, cells)
        if not sure and (codes := self.numeric_codes()):  # The statistics may leave them out.
            sure, unsure = find_summaries(np.where(np.isin(numbers, codes), np.nan, numbers), cells)
        faults |= dict.fromkeys(rows[sure].tolist(), "summary")
        return rows[unsure].tolist()

    def _judge(self, faults: dict[int, str], reader: RowReader) -> list[str]:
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
                    raise self._not_a_number(i, reader)
                kind = faults[i] = "footer"
            kinds.setdefault(kind, []).append(i)
        long = [i for i in kinds.get("long", []) if i < last or not is_text(self._cells(i)[0])]
        if 4 * len(long) > len(self._lines) - self._layout.start:
            raise InputError(
                f"{self._at(*long)}: these rows have more cells than the table's {self.width} "
                "columns. Give every row the same cells and every column a name, and quote "
                "the cells that hold the delimiter."
            )
        reasons = {
            "short": f"with fewer than {self.width} cells, the numbers may be in the wrong "
            "columns. If only the last cells are left out, "
            + self.advise("ragged = true", "write NA in them"),
            "long": f"with more than {self.width} cells, the numbers may be in the wrong columns",
            "pushed": "a number stands in a column of text, so a name with a space in it may have "
            "pushed the numbers along. Put such names in quotes, or separate the cells by commas",
            "split": "a name with a space in it seems to stand in for a missing number. Put such "
            "names in quotes, and write NA for the number",
            "summary": "the numbers are statistics of other rows",
            "label": "# begins a comment. If it begins a name, put the name in quotes",
            "note": "there are no numbers",
            "footer": "this is a footer or an unfinished row",
        }
        return [
            f"{self._at(*kinds[k])}: skipped; {why}." for k, why in reasons.items() if k in kinds
        ]

    def _not_a_number(self, i: int, reader: RowReader) -> InputError:
        cells, notation = self._cells(i), reader.notation
        j = next(
            j
            for j in reader.indices
            if notation.read(cells[j]) is None and cells[j] not in self.form.missing
        )
        fault = "is not a number"
        column = [row[j] for row in self._layout.sample if j < len(row)]
        if is_number(cells[j]):
            fault += f' with "{notation.decimal}" as the decimal mark'
            remedy = "Use one mark throughout"
            if Notation(notation.decimal, grouped=True).read(cells[j]) is not None:
                setting = f'decimal = "{notation.decimal}"'
                remedy += f". If the other marks thousands, {self.advise(setting, 'remove it')}"
        elif not any(map(is_number, column)) and len({*column}) > 1:
            remedy = "This column holds text: choose another, or leave only numbers in it"
        elif not any(map(is_number, cells)):
            setting = self.advise(f"header = {self._numbers[i]}", "remove the lines above")
            remedy = f"If the table begins here, {setting}. Otherwise remove the line"
        else:
            remedy = f"Correct it, or to skip such rows {self.advise_missing([cells[j]])}"
        return InputError(
            f"{self._at(i)}: {excerpt(cells[j])} in {self.label(j)} {fault}. {remedy}."
        )
