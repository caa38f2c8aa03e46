"""`fxpod simulate` and `fxpod init`. Everything here is collective."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from fxpod import limits
from fxpod.arrays import Floats
from fxpod.command import interrupts, setup
from fxpod.command.console import Console
from fxpod.command.sample_pixels import check_name, encoded_matrix, matrix_shape
from fxpod.command.sample_table import column_names, encoded, listed, misreading
from fxpod.errors import InputError, SensorsOutside
from fxpod.fem.coefficients import Piecewise
from fxpod.fem.location.sensors import locate
from fxpod.inputs.capacity import TooLarge
from fxpod.inputs.casefile.case import CaseFile
from fxpod.inputs.casefile.raster_keys import names_raster
from fxpod.inputs.casefile.schema import Case
from fxpod.inputs.domain import Domain
from fxpod.inputs.pixels.pixel_readings import grid_of
from fxpod.inputs.tables.table import read_table
from fxpod.models.base import Model
from fxpod.parallel import extent, on_root
from fxpod.parts import Problem, phasors
from fxpod.stack import MPI, dolfinx


def _sensors(case: Case, domain: Domain, measure: float, rng: np.random.Generator) -> Floats:
    """The places to read: a table's, or a grid or random ones that lie inside the mesh.

    Args:
        case: Says which.
        domain: The mesh.
        measure: Its length, area or volume.
        rng: Draws the random ones.
    """
    mesh, wanted = domain.mesh, case.simulate.sensors
    low, high = extent(mesh)
    if isinstance(wanted, Path):
        columns = case.data.coordinates or [*"xyz"[: len(low)]]
        rows = on_root(
            mesh.comm, lambda: read_table(wanted, section=None).select(columns, "simulate.sensors")
        )
        domain.warnings += rows.warnings
        _check_size(case, len(rows.values))
        return rows.values
    if np.prod(wanted, dtype=float) > limits.SIMULATED or np.shape(wanted) not in ((), low.shape):
        raise InputError(
            f"{wanted} sensors cannot be placed. Give a number, or one for each of the "
            f"{len(low)} axes, and at most {limits.SIMULATED:,} in all.",
            "simulate.sensors",
        )
    _check_size(case, int(np.prod(wanted)))
    V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))

    def inside(points: Floats) -> Floats:
        return np.delete(points, locate(V, points).outside, axis=0)

    if isinstance(wanted, list):
        axes = [np.linspace(*ends) for ends in zip(low, high, wanted, strict=True)]
        return inside(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(low)))
    share = measure / np.prod(high - low)
    if wanted > share * limits.SIMULATED_DRAWS:
        raise InputError(
            f"the mesh fills {share:.2g} of its bounding box, so {wanted:,} random sensors take "
            f"more than the limit of {limits.SIMULATED_DRAWS:,} tries. Give a table of places.",
            "simulate.sensors",
        )
    found, count = [], 0
    while count < wanted:
        found.append(inside(rng.uniform(low, high, (max(wanted, 1000), len(low)))))
        count += len(found[-1])
    return np.vstack(found)[:wanted]


def _check_size(case: Case, sensors: int) -> None:
    sets = len(listed(case.data.values))
    if sensors * sets > limits.SIMULATED_VALUES:
        raise InputError(
            f"{sensors:,} sensors in {sets:,} data sets are past the limit of "
            f"{limits.SIMULATED_VALUES:,} values. Use fewer of either.",
            "simulate.sensors",
        )


def _finer(case: Case) -> Case:
    """The case on a finer discretisation, so that the inversion cannot fit its own errors."""
    domain, factor = case.domain, case.simulate.refine
    if factor == 1 or (case.fredholm and case.fredholm.matrix):
        return case
    if domain.box is not None:
        cells = np.broadcast_to(np.asarray(domain.cells), len(domain.box)).tolist()
        finer = domain.model_copy(update={"cells": [count * factor for count in cells]})
        return case.model_copy(update={"domain": finer})
    if domain.blocks is not None:
        return case.model_copy(update={"domain": domain.split(factor)})
    if domain.size is not None and domain.polygon is not None:
        return case.model_copy(
            update={"domain": domain.model_copy(update={"size": domain.size / factor})}
        )
    if case.elliptic is None:
        return case
    # A file's mesh keeps its groups and its shape, and gains its finer nodes by the degree.
    return case.model_copy(update={"elliptic": case.elliptic.model_copy(update={"degree": 2})})


def _effect(case: Case, domain: Domain, problem: Problem, source: Any, points: Floats) -> Floats:
    """What the simulated source adds to the readings.

    Args:
        case: The case.
        domain: Its mesh.
        problem: Its model, with the sensors.
        source: The field, as the case gives it, or None if there are only points.
        points: The sensors.
    """
    field, effect = setup.field(source, domain, "simulate.source"), np.zeros(problem.count)
    if source is not None and not isinstance(source, dict):
        nodal = problem.sources.interpolate(field, "simulate.source")
        effect, field = problem.gathered(problem.forward(nodal[None])[0] / problem.scale), None
    if field is None and case.simulate.points is None:
        return effect
    if field is not None and case.source.on is not None:
        raise InputError("a flux is simulated from a formula. Give one.", "simulate.source")
    if names_raster(source) and (cells := setup.source_cells(case.source, domain)) is not None:
        field = Piecewise([(cells, field)])  # As a formula is, it is confined with the source.

    def baseline(background: Any, known: Any) -> Floats:
        changes = {"background": background, "known": known, "kind": "field", "count": None}
        model = setup.build_model(case, domain, None, **changes)
        return model.observe(points, np.ones(len(points))).baselines

    # Points and jumps have no values at the nodes, so they enter as known sources do.
    try:
        return effect + baseline(field, case.simulate.points) - baseline(None, None)
    except InputError as error:
        keys = {"source.known": "simulate.points", "source.background": "simulate.source"}
        message = str(error).replace("`known`", "simulate.points")
        raise InputError(message, keys.get(error.key or "", error.key)) from None


def _write_new(path: Path, blocks: Iterable[bytes]) -> None:
    """Write a file whole or not at all."""
    aside = path.with_name(f".fxpod-{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with aside.open("wb") as file:
            file.writelines(blocks)
        interrupts.commit()
        aside.replace(path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}). Choose another place."
        ) from None
    finally:
        if os.path.lexists(aside):
            aside.unlink()


def _refuse_to_replace(path: Path, remedy: str) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and fxpod does not overwrite it. {remedy}.")


def simulate(comm: MPI.Comm, file: CaseFile, output: Path | None, console: Console) -> int:
    """Write the noisy readings of the case's known source."""
    case, path = _finer(file.case), output or file.case.data.file
    known = case.simulate.source
    if known is None and case.simulate.points is None:
        known = case.source.exact
    if known is None and case.simulate.points is None:
        raise InputError("there is no source to simulate. Give it as a formula.", "simulate.source")
    if case.data.grid is not None:
        on_root(comm, lambda: check_name(path))
    on_root(comm, lambda: _refuse_to_replace(path, "Remove it, or name another file with -o"))
    console.stage("simulating")
    try:
        domain = setup.load_domain(comm, case)
    except TooLarge as error:
        if case is file.case:
            raise
        raise InputError(f"refine less. Once refined, {error}", "simulate.refine") from None
    rng = np.random.default_rng(case.simulate.seed)
    model = setup.build_model(case, domain, kind="field", count=None)
    write = _write_table if case.data.grid is None else _write_pixels
    count, sigma = write(Experiment(case, domain, model, known, rng, console), path)
    console.say(f"Wrote {count:,} readings with noise of sigma = {sigma:.3g} to {path}")
    return 0


@dataclass(frozen=True)
class Experiment:
    """A case's model with its known source, to be read anywhere."""

    case: Case
    domain: Domain
    model: Model
    known: Any
    rng: np.random.Generator
    console: Console

    def readings(self, points: Floats, sets: int) -> tuple[Floats, float]:
        """A noisy column for each data set, and the noise's standard deviation."""
        case, problem = self.case, self.model.observe(points, np.ones(len(points)))
        phasors.check_type(0.0 if case.data.imaginary is None else 1j, problem.equation.is_complex)
        effect = _effect(case, self.domain, problem, self.known, points)
        for warning in self.domain.warnings:
            self.console.warn(warning)
        if len(problem.free_terms):
            self.console.warn(
                "with no fixed value, no exchange and c = 0, the source is shifted by a constant "
                "to balance the flux, and the level of the readings is arbitrary."
            )
        # The noise goes by the source's own effect, whatever the offset.
        sigma = case.simulate.noise * np.abs(effect).max()
        noise = sigma * self.rng.normal(size=(problem.count, sets))
        return (effect + problem.baselines)[:, None] + noise, sigma


def _write_table(experiment: Experiment, path: Path) -> tuple[int, float]:
    """Write a row for each sensor, and give their number and the noise."""
    data, domain = experiment.case.data, experiment.domain
    points = _sensors(experiment.case, domain, experiment.model.sources.measure, experiment.rng)
    header = column_names(data, points.shape[1])
    if not len(points):
        raise InputError("no point of this grid is in the mesh. Use more.", "simulate.sensors")
    try:
        values, sigma = experiment.readings(points, len(listed(data.values)))
    except SensorsOutside as error:
        raise InputError(
            f"{error.detail}. Check the units and the columns.", "simulate.sensors"
        ) from None
    parts = np.split(values, len(values) // len(points))
    stated = np.full((len(points), int(isinstance(data.sigma, str))), sigma)
    numbers = np.arange(1, len(points) + 1)[:, None][:, : data.names is not None]
    table = np.hstack([points, *parts, stated, numbers])

    def write() -> None:
        if fault := misreading(header, table, data, points.shape[1]):
            experiment.console.warn(f"the case will not read this table as it is: {fault}")
        _write_new(path, encoded(header, table, data))

    on_root(domain.mesh.comm, write)
    return len(points), sigma


def _write_pixels(experiment: Experiment, path: Path) -> tuple[int, float]:
    """Write a matrix that is masked outside the mesh, and give its readings' number and noise."""
    case, mesh = experiment.case, experiment.domain.mesh
    anywhere = case.fredholm is not None and case.fredholm.evaluate == "sensors"
    grid = grid_of(case.data, mesh.geometry.dim, anywhere)
    shape = matrix_shape(grid, case.simulate.sensors)
    points = grid.centres(*shape)
    pixels, inside = np.full(len(points), np.nan), np.arange(len(points))
    try:
        values, sigma = experiment.readings(points, 1)
    except SensorsOutside as error:
        if not len(inside := np.delete(inside, error.indices)):
            raise InputError(f"{error.detail}. Check the units.", "data.grid") from None
        experiment.console.warn(f"{len(error.indices):,} pixels are outside the mesh, and masked.")
        values, sigma = experiment.readings(points[inside], 1)
    pixels[inside] = values[:, 0]
    on_root(
        mesh.comm, lambda: _write_new(path, encoded_matrix(pixels.reshape(shape), path, case.data))
    )
    return len(inside), sigma


def init(comm: MPI.Comm, folder: Path, console: Console) -> int:
    """Write a commented case, and simulate its readings."""
    path = folder / "case.toml"

    def write() -> None:
        for taken in (path, folder / "readings.csv"):
            _refuse_to_replace(taken, "Choose another folder")
        _write_new(path, [files(__package__).joinpath("case.toml").read_bytes()])

    on_root(comm, write)
    simulate(comm, setup.load_case(comm, path, ()), folder / "readings.csv", console)
    console.say(f"Wrote {path}. Next: fxpod solve {path}")
    return 0
