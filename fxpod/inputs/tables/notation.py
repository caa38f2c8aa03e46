"""Which mark a table's numbers have for the decimal point."""

from fxpod.inputs.tables.cells import Notation, is_number
from fxpod.inputs.tables.layout import Layout

POINT, COMMA = Notation(".", grouped=True), Notation(",", grouped=True)


def find_notation(layout: Layout, indices: list[int]) -> Notation | str:
    """The notation that the chosen columns prove, or failing them the other columns.

    Where nothing settles a cell such as 1,234, that cell is given instead.
    """
    unsure: list[str] = []
    for columns in (chosen := indices[:50], layout.numeric[:50]):
        cells = [row[j] for row in layout.sample for j in columns if j < len(row)]
        marked = [cell for cell in cells if is_number(cell) and ("." in cell or "," in cell)]
        points = [cell for cell in marked if COMMA.read(cell) is None]
        commas = [cell for cell in marked if POINT.read(cell) is None]
        if points or commas:
            mark, proof = (".", points) if len(points) >= len(commas) else (",", commas)
            grouped = any(Notation(mark).read(cell) is None for cell in proof)
            return Notation(mark, grouped or (mark, layout.delimiter) == (".", ","))
        # Those who separate cells by semicolons may write 987 and then 1.234 for 1234.
        european = layout.delimiter == ";" and any(cell.lstrip("-").isdigit() for cell in cells)
        if columns is chosen:
            unsure = [cell for cell in marked if "," in cell or european]
    return unsure[0] if unsure else Notation()
