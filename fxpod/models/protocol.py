"""What a forward model offers to the reduction and the inversion.

With the readings weighted and scaled, every problem is

    minimise ‖F f − y‖² + λ penalty(f).

A new model implements `Model.observe`, `Problem.forward`, `Problem.adjoint` and `Problem.gain`.
The other methods have defaults that work for any F, and exist to be made faster. All methods
are collective. Sources and data pass as blocks, one vector in each row.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fxpod.arrays import Bools, Floats, Ints
from fxpod.errors import InputError
from fxpod.linalg.algebra import Operator, Shell, shell_matrix
from fxpod.linalg.solvers import CG, Solver, Tally
from fxpod.parallel import gram
from fxpod.parts.sources import Norm, SourceSpace
from fxpod.stack import PETSc

type Map = Callable[[Floats], Floats]


class Model(ABC):
    """A linear map from a source to a field, before any sensor reads it."""

    sources: SourceSpace

    @abstractmethod
    def observe(self, points: Floats, weights: Floats) -> "Problem":
        """Place sensors at the points, with weights of mean one. Both are the same on all ranks."""


class Evolution(Protocol):
    """Pseudo-time steps that propose directions in which to improve a source.

    A snapshot stands for one source. It is that source's state where the source follows from the
    state more cheaply than the reverse, and otherwise the source itself.
    """

    holds_states: bool

    def suits(self, lam: float) -> bool:
        """Whether the steps can be expected to converge steadily at this λ."""

    def burst(self, misfit: Floats, source: Floats, lam: float) -> Floats:
        """For each source, the snapshot at the end of a few steps that its residual drives."""

    def load(self, snapshots: Floats) -> Floats:
        """P f for the source f of each snapshot."""

    def pair(self, snapshots: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """The source f of each snapshot and its image F f, matched well within the tolerance."""


class Coupled(Protocol):
    """The implicit step of the whole optimality system: it solves with FᵀF + Q.

    An iterate has the shape (vectors, fields, dofs). Its first field is the source.
    """

    fields: int

    def prepare(self, Q: PETSc.Mat, free: Bools) -> None:
        """Set up for the curvature Q of the penalty, with the dofs that are not free held."""

    def correction(self, x: Floats, data: Floats, load: Floats, rtol: float) -> Floats:
        """The change δ of x for which (FᵀF + Q) δf = Fᵀ(data − F f) + load at the free dofs."""

    def image(self, x: Floats) -> Floats:
        """F f."""

    def pull(self, x: Floats, data: Floats) -> Floats:
        """Fᵀ(data − F f)."""

    def state(self, x: Floats) -> Floats | None:
        """The state of f, if the iterate holds it."""


@dataclass(frozen=True)
class Published:
    """The operations of the paper's method, on fields over the whole mesh.

    Attributes:
        sensors: Reads a field at the sensors, scaled as the data are.
        implicit_step: For Δt, the map from u + Δt m to the next state, (I + Δt 𝒜)⁻¹.
        galerkin: For bases of states and of sources, the reduced forward matrix: a row of
            state coefficients for each source mode.
    """

    sensors: Operator
    implicit_step: Callable[[float], Map]
    galerkin: Callable[[Floats, Floats], Floats]


class Problem(ABC):
    """A model with its sensors.

    Attributes:
        rows: The numbers of the readings that this rank holds.
        scale: √(weight / count) for each of them.
        baseline: What they would read with no unknown source.
        levels: Orthonormal data vectors that are fitted freely, and that F is orthogonal to.
        balance: The part of the source that the model fixes, at each dof.
        floats: The dofs on which it fixes the source's mean.
        accuracy: The relative error of a product with F.
        patience: The number of explicit steps that cost as much as a coupled solve.
    """

    accuracy = 1e-14
    patience = 3000

    def __init__(self, sources: SourceSpace, rows: Ints, weights: Floats, tally: Tally) -> None:
        self.sources, self.comm, self.tally = sources, sources.comm, tally
        self.rows, self.count = rows, len(weights)
        self.scale = np.sqrt(weights[rows] / self.count)
        self.baseline = np.zeros(len(rows))
        self.levels = np.zeros((0, len(rows)))
        self.balance = np.zeros(sources.owned)
        self.floats = np.zeros(sources.owned, dtype=bool)

    @abstractmethod
    def forward(self, sources: Floats) -> Floats:
        """F f."""

    @abstractmethod
    def adjoint(self, data: Floats) -> Floats:
        """Fᵀ y."""

    @property
    @abstractmethod
    def gain(self) -> float:
        """Roughly ‖F‖², in the units of λ. It sets the range in which λ is sought."""

    def without_levels(self, data: Floats) -> Floats:
        """The part of the data that the free levels cannot fit."""
        return data - gram(self.comm, data, self.levels) @ self.levels if len(self.levels) else data

    def representers(self, data: Floats, norm: Norm) -> Floats:
        """P⁻¹ Fᵀ y."""
        return norm.riesz(self.adjoint(data))

    def spans_cheaply(self, reuse: bool) -> bool:
        """Whether a solve for each sensor is the cheapest way, given many λ or data sets or one."""
        n, size = self.count, self.sources.size
        most = (400 if size <= 20_000 else 200) if reuse else 64
        return n <= most and size * n <= 2e8  # The second bounds the memory.

    def freedom_guess(self, lam: float) -> float:
        """The degrees of freedom that an ever finer mesh would give, or zero if unknown."""
        return 0.0

    def is_thin(self) -> bool:
        """Whether the sources are so few that F can be applied to each and factored."""
        return False

    def evolution(self, norm: Norm) -> Evolution | None:
        """The model's own implicit pseudo-time steps, where they apply."""
        return None

    def coupled(self, smooth: bool) -> Coupled:
        """A solver of the optimality system, for a penalty on the gradient if `smooth`."""
        return NormalEquations(self)

    def published(self) -> Published:
        raise InputError('this model has no published method. Use "adaptive".', "solve.method")

    def state(self, source: Floats, readings: Floats, known: Floats | None) -> Floats | None:
        """The field of a source at the dofs, if it has one. An evolution may know it already."""
        return None

    def fitted_levels(self, state: Floats | None) -> list[float]:
        """The mean of the state on each piece of the mesh where the data fixed it."""
        return []


class SourceEvolution:
    """The common part of evolutions whose snapshots are sources."""

    holds_states = False

    def __init__(self, problem: Problem, P: Operator) -> None:
        self.problem, self._P = problem, P

    def descent(self, misfit: Floats, source: Floats, lam: float) -> Floats:
        """Half the negative gradient of the functional."""
        return self.problem.adjoint(misfit) - lam * self._P(source)

    def load(self, snapshots: Floats) -> Floats:
        return self._P(snapshots)

    def pair(self, snapshots: Floats, tolerance: float) -> tuple[Floats, Floats]:
        return snapshots, self.problem.forward(snapshots)


class NormalEquations:
    """The coupled step for any F, by conjugate gradients on its products."""

    fields = 1

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def prepare(self, Q: PETSc.Mat, free: Bools) -> None:
        problem, curvature = self.problem, Operator(Q)
        # The misfit's curvature is at most the gain, and mostly far below it.
        diagonal = curvature.diagonal() + 1e-4 * problem.gain * problem.sources.lumped + ~free

        def hessian(block: Floats) -> Floats:
            return free * (problem.adjoint(problem.forward(block)) + curvature(block))

        solver = Solver(
            shell_matrix(Shell(hessian), len(free), problem.comm),
            "coupled",
            CG | {"ksp_max_it": 50_000},
            preconditioner=lambda block: block / diagonal,
        )
        # The equations are so ill conditioned that a residual says little about the error.
        self._solve = lambda block, rtol: solver(free * block, 1e-4 * rtol)

    def correction(self, x: Floats, data: Floats, load: Floats, rtol: float) -> Floats:
        return self._solve(self.pull(x, data) + load, rtol)[:, None]

    def image(self, x: Floats) -> Floats:
        return self.problem.forward(x[:, 0])

    def pull(self, x: Floats, data: Floats) -> Floats:
        return self.problem.adjoint(data - self.image(x))

    def state(self, x: Floats) -> Floats | None:
        return None
