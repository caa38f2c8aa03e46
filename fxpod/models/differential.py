"""What the models that are differential equations share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fxpod import tuning
from fxpod.arrays import Bools, Floats, Ints, Map
from fxpod.errors import InputError
from fxpod.linalg.algebra import without
from fxpod.linalg.solvers import Solver
from fxpod.models.base import Model, Published
from fxpod.models.boundary import fixed_values, flux_terms, has_fixed_value
from fxpod.models.known import KnownPoints
from fxpod.parallel import anywhere, gram
from fxpod.parts.equation import Equation
from fxpod.parts.fluxes import FluxSpace
from fxpod.parts.observation import Observation
from fxpod.parts.problem import Problem
from fxpod.parts.sources import SourceSpace
from fxpod.parts.sparse import SparseEquation
from fxpod.stack import PETSc, basix, dolfinx


class DifferentialModel(Model):
    """A model whose equation is a sparse matrix, and whose sensors read its state."""

    equation: SparseEquation

    def _set_sources(
        self, V: dolfinx.fem.FunctionSpace, region: Ints | None, on: Ints | None
    ) -> None:
        self.V = V
        self.sources = SourceSpace(V, region) if on is None else FluxSpace(V, on, region)

    def _conditions(
        self, conditions: Sequence[Any], known: ArrayLike | None
    ) -> tuple[Bools, Floats, list[PETSc.Mat], Floats]:
        """The fixed dofs, their values, Robin's matrices, and the load of fluxes and points."""
        sources = self.sources
        fixed, values = fixed_values(self.V, conditions)
        if isinstance(sources, FluxSpace) and anywhere(
            sources.comm, has_fixed_value(sources, fixed, sources.facets)
        ):
            raise InputError(
                "the flux is sought `on` a part of the boundary where u has a fixed value, so it "
                "would have no effect. Give the boundary conditions, and leave that part out of "
                "the Dirichlet ones: without any, u = 0 on the whole boundary.",
                "source.on",
            )
        exchanges, load = flux_terms(self.V, conditions)
        if known is not None:
            load += KnownPoints.of(sources, known).load(sources, fixed)
        return fixed, values, exchanges, load

    def parts(self, sensors: Floats | Observation) -> tuple[Equation, Observation]:
        if not isinstance(sensors, Observation):
            sensors = Observation.of_points(self.V, sensors)
        return self.equation, sensors

    def published(self, problem: Problem) -> Published:
        self.check_published()
        equation, M, comm = self.equation, self.sources.mass, problem.comm
        if not equation.definite:
            raise InputError(
                '"published" needs a symmetric positive operator, which this is not. Use '
                '"adaptive".',
                "solve.method",
            )
        if len(equation.null_space):
            raise InputError(
                '"published" needs an invertible operator, and here the level of u is free. '
                'Use "adaptive".',
                "solve.method",
            )

        def implicit_step(dt: float) -> Map:
            matrix = without(M, ~equation.unfixed)
            matrix.axpy(dt, equation.A.matrix)
            options = equation.options(solves=500)
            solve = Solver(matrix, "step", options, tuning.PUBLISHED_RTOL, problem.tally)
            return lambda fields: solve(M(fields) * equation.unfixed)

        def galerkin(states: Floats, sources: Floats) -> Floats:
            stiffness = gram(comm, states, equation.A(states))
            return np.linalg.solve(stiffness, gram(comm, states, M(sources))).T

        return Published(problem.whitened, implicit_step, galerkin)


def checked_space(V: dolfinx.fem.FunctionSpace) -> dolfinx.fem.FunctionSpace:
    """A program's own space, if a model can be built on it."""
    element = V.ufl_element()
    if (
        element.reference_value_shape
        or element.element_family != basix.ElementFamily.P
        or element.discontinuous
        or element.degree not in (1, 2)
        or not element.basix_element.interpolation_is_identity
    ):
        raise InputError(f"the space is {element}: use scalar Lagrange of degree 1 or 2.")
    if len(V.component()):
        raise InputError("the space is a part of another. Pass its collapse()[0].")
    return V
