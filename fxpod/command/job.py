"""A case that is ready to solve, and its results one at a time. Everything here is collective."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, groupby
from time import perf_counter
from typing import Any

import numpy as np

from fxpod import limits
from fxpod.api import Inversion
from fxpod.arrays import Bools, Floats, Ints
from fxpod.command import setup
from fxpod.command.console import Console
from fxpod.command.effective import settings
from fxpod.command.predict import PredictionPlaces
from fxpod.command.vocabulary import in_case_terms
from fxpod.errors import InputError, SensorsOutside
from fxpod.fem.vertices import Classes
from fxpod.findings import Finding
from fxpod.inputs import given
from fxpod.inputs.casefile.case import CaseFile
from fxpod.inputs.tables.readings import Readings
from fxpod.inversion.compatibility import check_options, settled
from fxpod.outputs.record import Record
from fxpod.result import Result
from fxpod.stack import MPI, versions
from fxpod.summary import record

_BORDERED = 2_000  # More regions than this are not told apart in the pictures.
_COPIED = 32  # So many data sets at a time are copied without the rows that they lack.
_LISTED = 100  # A longer list of data sets is not repeated in the summary of each.


class Job:
    """A case with all its files read, its model assembled and its sensors located."""

    def __init__(
        self, comm: MPI.Comm, file: CaseFile, console: Console, tell: bool = False
    ) -> None:
        """With `tell`, say what each file holds as soon as it is read."""
        self.file, self._console = file, console
        self.case = case = file.case
        start, source = perf_counter(), case.source
        confined = source.region is not None or source.where is not None
        stated = case.data.sigma is not None, source.exact is not None
        if source.kind == "field":  # Before the mesh is read, which may take long.
            check_options(settled(case.solve)[0], None, *stated, confined)
        console.stage("reading the mesh and the readings")
        self._domain = domain = setup.load_domain(comm, case)
        if tell:
            console.say("mesh", *(f"  {line}" for line in domain.describe()))
        self.readings = setup.load_readings(case, domain)
        if len(self.readings.names) > limits.DATA_SETS:
            raise InputError(
                f"{len(self.readings.names):,} data sets are past the limit of "
                f"{limits.DATA_SETS:,}. Solve them in several runs.",
                "data.values",
            )
        if tell:
            console.say(case.data.file.name, *(f"  {line}" for line in _describe(self.readings)))
        console.stage("assembling the model and locating the sensors")
        self.model = setup.build_model(case, domain, self.readings)
        self._exact = setup.field(source.exact, domain, "source.exact")
        self._regions = setup.totalled_regions(case, domain, self.model)
        self.warnings = [*file.warnings, *domain.warnings, *self.readings.warnings]
        self.findings: list[tuple[str, Finding]] = []
        try:
            self._whole = self._inversion(self.readings)
        except SensorsOutside as error:
            self._drop(error)
            self._whole = self._inversion(self.readings)
        # This checks the options and the readings, and solves nothing until it is iterated.
        self._whole.solve_many(np.nan_to_num(self.readings.values[:, :1]), exact=self._exact)
        self._places = PredictionPlaces(case, self.model, self.readings) if case.predict else None
        self.warnings += self._places.warnings if self._places else []
        self.groups = self._grouped()
        self._seconds = perf_counter() - start

    def _inversion(self, readings: Readings) -> Inversion:
        model, options = self.model, self.case.solve.model_dump()
        if readings is not self.readings and setup.matrix_by_reading(self.case):
            model = setup.build_model(self.case, self._domain, readings)
        return Inversion(
            model,
            readings.points,
            readings.sigma,
            terms=(self.case.data.terms or {}) | readings.terms,
            outliers=self.case.data.outliers,
            regions=self._regions,
            progress=self._console.progress,
            **options,
        )

    def _where(self, readings: Readings, rows: Ints) -> str:
        return f"{self.case.data.file.name}, {readings.where(rows)}"

    def _drop(self, error: SensorsOutside) -> None:
        rows, count = np.asarray(error.indices), len(self.readings.lines)
        if self.case.data.outside != "drop" or len(rows) == count:
            others = f" So are {len(rows) - 1} more of the {count}." * (len(rows) > 1)
            drop = ', or set data.outside = "drop"' * (len(rows) < count)
            check = "the column order" if self.readings.pixels is None else "data.grid"
            raise InputError(
                f"{self._where(self.readings, rows[:1])}: {error.detail}.{others} "
                f"Check the units and {check}{drop}."
            )
        self.warnings.append(f"{self._where(self.readings, rows)}: outside the mesh, and dropped.")
        self.readings = self.readings.only(np.delete(np.arange(count), rows))

    def _grouped(self) -> list[list[int]]:
        """The data sets that share a set-up: neighbours that lack the same rows.

        A reduced model is worth keeping while others are solved, so it takes in later ones too.
        """
        gaps = [np.packbits(np.isnan(column)).tobytes() for column in self.readings.values.T]
        order = range(len(gaps))
        if self.case.solve.series != "pod":
            return [list(group) for _, group in groupby(order, gaps.__getitem__)]
        groups = [
            list(g) for _, g in groupby(sorted(order, key=gaps.__getitem__), gaps.__getitem__)
        ]
        if len(groups) > 1:
            alone = sum(len(group) == 1 for group in groups)
            self.warnings.append(
                'solve.series = "pod" joins only data sets that lack the same readings, and these '
                f"{len(gaps):,} fall into {len(groups):,} such groups"
                + f", {alone:,} of them of one data set" * bool(alone)
                + ". For one reduced model, leave out of all the readings that any of them lacks."
            )
        return groups

    def _results(self) -> Iterator[tuple[Readings, Result]]:
        """Solve the data sets in order. A group's set-up is let go after its last one."""
        turns: dict[int, Iterator[tuple[Readings, Result]]] = {}
        for group in self.groups:
            turns |= dict.fromkeys(group, self._results_of(group))
        return (next(turns.pop(number)) for number in range(len(turns)))

    def _results_of(self, group: list[int]) -> Iterator[tuple[Readings, Result]]:
        # The values may fill much of the memory. Once sealed, they are not copied to be solved.
        values = given.sealed(self.readings.values)
        readings, inversion, rows = self.readings, self._whole, ~np.isnan(values[:, group[0]])
        if not rows.all():
            readings = replace(self.readings, values=values[:, :0]).only(rows)
            inversion = self._inversion(readings)
        if rows.all() and group[-1] - group[0] < len(group):
            blocks = iter([values[:, group[0] : group[-1] + 1]])
        else:
            width = len(group) if self.case.solve.series == "pod" else _COPIED
            blocks = _blocks(values, rows, group, width)
        for block in blocks:
            for result in inversion.solve_many(block, exact=self._exact):
                yield readings, result

    def _cell_regions(self) -> Classes | None:
        names = [name for name in self._domain.regions if name != "all"]
        if not 0 < len(names) <= _BORDERED:
            return None
        regions = {name: self._domain.cells(name, "domain.mesh") for name in names}
        return self.model.sources.vertices.classes(regions)

    def records(self) -> Iterator[Record]:
        """Solve each data set, and add what it finds to `findings` under its name."""
        results, names = self._results(), self.readings.names
        libraries, case = versions(), self.file.resolved()
        effective, cell_regions = settings(self.file, len(names)), self._cell_regions()
        labels = self.readings.labels | self.case.labels.model_dump(exclude_none=True)
        self._console.stage("solving")
        for name in names:
            start = perf_counter()
            readings, result = next(results)
            if len(names) == 1:  # With many, forming each one's fields counts as its output.
                _ = result.source
            seconds = perf_counter() - start
            findings = [replace(f, message=in_case_terms(f.message)) for f in result._findings]
            if len(result.outliers):
                fate = ", so the reading was set aside" * bool(len(result.set_aside))
                message = (
                    f"{self._where(readings, result.outliers)}: the residual stands out "
                    f"from the rest{fate}. Check the sensor, or whether the model holds there."
                )
                findings.append(Finding("outliers", message))
            self.findings += [(name, finding) for finding in findings]
            plain = record(
                result,
                self._exact,
                cell_regions,
                name=name,
                labels=labels,
                route_reason=in_case_terms(result.route_reason),
                model="elliptic" if self.case.elliptic else "fredholm",
                warnings=self.warnings + [finding.message for finding in findings],
                doubts=list(dict.fromkeys([*self.readings.doubts, *result.doubts])),
                timings={"setup": self._seconds, "solve": seconds},
                versions=libraries,
                case=_case_of(name, case),
                settings=_case_of(name, effective),
                set_aside=readings.lines[result.set_aside].tolist(),
            )
            yield replace(
                plain,
                predictions=self._places.columns(result) if self._places else None,
                lines=readings.lines,
                pixels=readings.pixels,
                sensor_names=None if (n := readings.sensor_names) is None else n.tolist(),
            )


def _blocks(values: Floats, rows: Bools, columns: list[int], width: int) -> Iterator[Floats]:
    """Copies of some rows and columns, in blocks of so many columns."""
    for start in range(0, len(columns), width):
        yield given.sealed(values.T[np.ix_(columns[start : start + width], rows)].T)


def _case_of(name: str, case: dict[str, Any]) -> dict[str, Any]:
    """The case for one data set's summary, of a size that does not grow with their number."""
    values = case["data"].get("values")
    if isinstance(values, list) and len(values) > _LISTED:
        return case | {"data": case["data"] | {"values": name}}
    return case


def _describe(readings: Readings) -> Iterator[str]:
    if readings.shape is not None:
        yield "pixels: {} rows of {}, with {:,} in use".format(*readings.shape, len(readings.lines))
    else:
        places = len(np.unique(readings.points, axis=0))
        yield f"columns: {', '.join(readings.columns) or 'no header'}"
        yield f"rows: {len(readings.lines):,}, at {places:,} places"
    labels = [*"xyz"[: readings.points.shape[1]], *readings.names[:10]]
    for label, column in zip(
        labels, chain(readings.points.T, readings.values.T.real), strict=False
    ):
        yield f"{label}: {np.nanmin(column):.9g}..{np.nanmax(column):.9g}"
