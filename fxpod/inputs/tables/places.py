"""Tables of places: where to predict, and where known point sources are."""

from pathlib import Path

from fxpod.errors import InputError
from fxpod.inputs.casefile.schema import Column, DataSection, PredictSection
from fxpod.inputs.tables.columns import Rows
from fxpod.inputs.tables.readings import AXES
from fxpod.inputs.tables.table import read_table


def read_places(
    predict: PredictSection, data: DataSection, dimension: int
) -> tuple[Rows, list[str]]:
    """The coordinates of the places, and then the columns of those terms that the table has.

    Args:
        predict: The case's section.
        data: That of the readings, whose columns and codes for no value are the default.
        dimension: The number of coordinates that a sensor has.

    Returns:
        The rows, and the names of those terms.
    """
    form = predict.model_copy(update={"missing": predict.missing or data.missing})
    table = read_table(predict.file, form, "predict")
    usual: list[Column] = [*AXES[:dimension]]
    coordinates = (data.grid is None and data.coordinates) or usual
    if not table.names and table.width == dimension:
        coordinates = [*range(1, dimension + 1)]
    elif not all(type(column) is str and table.matches(column) for column in coordinates):
        coordinates = usual if all(map(table.matches, AXES[:dimension])) else coordinates
    coordinates = predict.coordinates or coordinates
    if len(coordinates) != dimension:
        raise InputError(
            f"the places have {len(coordinates)} coordinate(s), and the sensors have {dimension}. "
            f"List {dimension} column(s).",
            "predict.coordinates",
        )
    terms = {
        name: column
        for name, term in (data.terms or {}).items()
        if isinstance(term, dict) and isinstance(column := term["column"], str)
        if table.matches(column)
    }
    return table.select([*coordinates, *terms.values()], "predict.coordinates"), list(terms)


def read_point_sources(path: Path, dimension: int) -> Rows:
    """The coordinates and the rate of each. A row that lacks one is an error, not a gap."""
    table = read_table(path, section=None)
    columns: list[Column] = [*AXES[:dimension], "rate"]
    if not table.names and table.width == len(columns):
        columns = [*range(1, table.width + 1)]
    elif absent := [name for name in columns if not table.matches(str(name))]:
        raise InputError(
            f"{path.name} has no column {absent[0]}. Head its columns "
            f"{', '.join(map(str, columns))}, or give just those with no header.",
            "source.known",
        )
    rows = table.select(columns, "source.known")
    if rows.skipped:
        raise InputError(
            f"{table.at(rows.skipped)}: a coordinate or the rate is missing, and to leave a known "
            "source out would change the answer. Complete the row, or remove it.",
            "source.known",
        )
    return rows
