"""A case's [predict]: its places, checked before the solve, and the table of predictions."""

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import InputError, SensorsOutside
from fxpod.inputs.casefile.schema import Case
from fxpod.inputs.tables.columns import listing
from fxpod.inputs.tables.places import read_places
from fxpod.inputs.tables.readings import Readings
from fxpod.models.base import Model
from fxpod.outputs.record import axis_names
from fxpod.parallel import on_root
from fxpod.result import Result


class PredictionPlaces:
    """The places of a case that has [predict], each treated as a sensor would be. Collective.

    Args:
        case: The case.
        model: Its model.
        readings: Its readings.

    Attributes:
        warnings: What was skipped, dropped or assumed.
    """

    def __init__(self, case: Case, model: Model, readings: Readings) -> None:
        section = case.predict
        assert section is not None
        dimension, name = readings.points.shape[1], section.file.name
        rows, terms = on_root(
            model.sources.comm, lambda: read_places(section, case.data, dimension)
        )
        table, self.warnings = rows.values, list(rows.warnings)
        self.warnings += [
            f"{name} has no column for the term {term}, so the predictions leave it out."
            for term in readings.terms
            if term not in terms
        ]
        try:
            model.parts(np.ascontiguousarray(table[:, :dimension]))
        except SensorsOutside as error:
            lines = rows.lines[error.indices].tolist()
            if (section.outside or case.data.outside) != "drop" or len(lines) == len(table):
                others = f" So are {len(lines) - 1} more of the {len(table)}." * (len(lines) > 1)
                drop = ', or set predict.outside = "drop"' * (len(lines) < len(table))
                raise InputError(
                    f"{name}, line {lines[0]}: {error.detail.replace('sensor', 'place', 1)}."
                    f"{others} Check the units and the column order{drop}."
                ) from None
            at = f"line{'s' * (len(lines) > 1)} {listing(lines)}"
            self.warnings.append(f"{name}, {at}: outside the mesh, and dropped.")
            table = np.delete(table, error.indices, axis=0)
        self._points = table[:, :dimension]
        self._terms = dict(zip(terms, table[:, dimension:].T, strict=True))

    def columns(self, result: Result) -> dict[str, Floats]:
        """The table of one result's predictions."""
        columns = dict(zip(axis_names(self._points.shape[1]), self._points.T, strict=True))
        columns["predicted"] = result.predict(self._points, self._terms)
        if (std := result.predict_std(self._points, self._terms)) is not None:
            columns["std"] = std
        return columns
