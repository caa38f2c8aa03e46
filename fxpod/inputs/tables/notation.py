"""Which mark a table's numbers have for the decimal point."""

from collections.abc import Iterable

from fxpod.errors import InputError
from fxpod.inputs.tables.cells import Notation, is_number
from fxpod.inputs.tables.columns import NumberFile
from fxpod.inputs.tables.layout import Layout
from fxpod.inputs.text import excerpt

POINT, COMMA = Notation(".", grouped=True), Notation(",", grouped=True)


def find_notation(layout: Layout, indices: list[int]) -> Notation | str:
    """The notation that the chosen columns prove, or failing them the other columns."""
    groups = (
        [row[j] for row in layout.sample for j in columns if j < len(row)]
        for columns in (indices[:50], layout.numeric[:50])
    )
    return notation_of(groups, layout.delimiter)


def notation_of(groups: Iterable[list[str]], delimiter: str) -> Notation | str:
    """The notation that the first group of cells proves, or failing it a later one.

    Where nothing settles a cell such as 1,234 in the first group, that cell is given instead.
    """
    unsure: list[str] = []
    for number, cells in enumerate(groups):
        marked = [cell for cell in cells if is_number(cell) and ("." in cell or "," in cell)]
        points = [cell for cell in marked if COMMA.read(cell) is None]
        commas = [cell for cell in marked if POINT.read(cell) is None]
        if points or commas:
            mark, proof = (".", points) if len(points) >= len(commas) else (",", commas)
            grouped = any(Notation(mark).read(cell) is None for cell in proof)
            return Notation(mark, grouped or (mark, delimiter) == (".", ","))
        # Those who separate cells by semicolons may write 987 and then 1.234 for 1234.
        european = delimiter == ";" and any(cell.lstrip("-").isdigit() for cell in cells)
        if number == 0:
            unsure = [cell for cell in marked if "," in cell or european]
    return unsure[0] if unsure else Notation()


def unsure_mark(file: NumberFile, line: int, cell: str) -> InputError:
    """The refusal of a cell on this line, whose mark may be for decimals or for thousands."""
    remedy = file.advise(
        'decimal = "." for the first, or "," for the second',
        "save it with commas between the cells, decimal points, and no marks for thousands",
    )
    return InputError(
        f"{file.at([line])}: {excerpt(cell)} may be {POINT.read(cell):g} or "
        f"{COMMA.read(cell):g}. {remedy[0].upper()}{remedy[1:]}."
    )
