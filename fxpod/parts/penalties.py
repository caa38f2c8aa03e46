"""Penalties on the source. Each is a quadratic form fᵀPf, or a sum over cones, or both."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.fem import forms
from fxpod.fem.definiteness import curves_upwards
from fxpod.linalg.algebra import Operator, diagonal_matrix, is_symmetric
from fxpod.linalg.solvers import Solver, suited
from fxpod.parallel import anywhere, dots, total
from fxpod.parts.sources import SourceSpace
from fxpod.stack import MPI, PETSc, ufl

if TYPE_CHECKING:
    from fxpod.parts.constraints import Constraint


class Penalty(ABC):
    """What the solvers need of any penalty. Every method is collective.

    Attributes:
        name: What the summary calls it.
        is_quadratic: Whether it is fᵀPf alone, so that the minimiser is linear in the data.
        is_mass: Whether P is the mass matrix of the sources.
        unpenalised: The dimension of the space of sources on which it vanishes.
        P: The matrix of its quadratic part.
    """

    name: ClassVar[str] = "custom"
    is_quadratic: ClassVar[bool] = False
    is_mass: ClassVar[bool] = False
    unpenalised: ClassVar[int] = 0

    def __init__(self, sources: SourceSpace, P: Operator) -> None:
        self.sources, self.P = sources, P

    @abstractmethod
    def value(self, f: Floats) -> float:
        """The penalty of one source."""

    @property
    @abstractmethod
    def surrogate(self) -> "QuadraticPenalty":
        """A quadratic penalty whose minimiser is a fair start for this one's."""

    @abstractmethod
    def typical(self, size: float) -> float:
        """About the penalty of a smooth source whose L² norm is `size`."""

    def magnitude(self, f: Floats, size: float) -> float:
        """What a duality gap is measured against, for a source f of this L² norm. Never zero."""
        return self.value(f) / 10 + self.typical(size)

    def cones(self, f: Floats, lam: float, gap: float) -> "list[Constraint]":
        """The part that is not quadratic, as cone constraints.

        Args:
            f: The source at which their slacks start.
            lam: The weight of the penalty.
            gap: The duality gap with which they start.
        """
        return []

    def hessian(self, lam: float) -> PETSc.Mat:
        """λP, as a new matrix."""
        matrix = self.P.matrix.copy()
        matrix.scale(lam)
        return matrix


class QuadraticPenalty(Penalty):
    """The Tikhonov penalty fᵀPf.

    Args:
        sources: The space of f, such as a model's ``sources``.
        P: A bilinear form on ``sources.V``, or its matrix. It must be symmetric, and positive
            definite on the dofs that may hold a source.
    """

    is_quadratic = True

    def __init__(self, sources: SourceSpace, P: ufl.Form | Operator) -> None:
        if not isinstance(P, Operator):
            P = _assembled(sources, P)
        super().__init__(sources, P)

    def value(self, f: Floats) -> float:
        return float(dots(self.sources.comm, f, self.P(f[None])[0]))

    @property
    def surrogate(self) -> "QuadraticPenalty":
        return self

    def typical(self, size: float) -> float:
        sources = self.sources
        constant = sources.inside.astype(float)
        return self.value(constant) * (size / sources.norms(constant[None])[0]) ** 2

    def magnitude(self, f: Floats, size: float) -> float:
        return (self.least_root * size) ** 2

    @cached_property
    def least_root(self) -> float:
        """About the least √(fᵀPf)/‖f‖, by which an error in the penalty bounds that in L²."""
        sources, inside = self.sources, self.sources.inside
        ratios = self.P.diagonal()[inside] / sources.mass.diagonal()[inside]
        local = float(total(sources.comm, ratios.min(initial=np.inf), MPI.MIN))
        return float(np.sqrt(min(local, self.typical(1.0))))

    @cached_property
    def _solver(self) -> Solver:
        matrix = self.sources.regular(self.P)
        options = suited(matrix, self.sources.dimension, solves=100)
        return Solver(matrix, "penalty", options, tuning.RIESZ_RTOL)

    def solve(self, loads: Floats) -> Floats:
        """P⁻¹: the Riesz map, which turns gradients into sources."""
        return self._solver(loads)

    def representers(self, adjoint_states: Floats) -> Floats:
        """P⁻¹ Cᵀp."""
        return self.solve(self.sources.load.transposed(adjoint_states))


def _assembled(sources: SourceSpace, form: ufl.Form) -> Operator:
    """The matrix of a user's form on the dofs that may hold a source, checked."""
    forms.check_arguments(form, 2, "the penalty's form", sources.V)
    P = Operator(forms.matrix(form, sources.mesh)).scaled(sources.inside, sources.inside)
    constant, diagonal = sources.inside.astype(float), P.diagonal()
    energy, trace = total(sources.comm, [constant @ P(constant[None])[0], diagonal.sum()])
    if not np.isfinite(P.matrix.norm()):
        raise InputError("the penalty's form is not finite. Look for a division by zero in it.")
    if not is_symmetric(P):
        fault = "is not symmetric"
    elif anywhere(sources.comm, diagonal[sources.inside] <= 0):
        fault = "is not positive for every basis function"
    elif energy <= 1e-14 * trace:
        fault = "is not positive for a constant"
    elif not curves_upwards(sources.regular(P)):
        fault = "is negative for some sources"
    else:
        return P
    raise InputError(
        f"the penalty's form {fault}, but must be symmetric and positive definite. Check its "
        "signs, or add a small multiple of f * g * ufl.dx."
    )


class L2(QuadraticPenalty):
    """‖f‖². It takes a length, which it ignores, so that all named penalties are made alike."""

    name, is_mass = "l2", True

    def __init__(self, sources: SourceSpace, length: float | None = None) -> None:
        super().__init__(sources, sources.mass)

    def solve(self, loads: Floats) -> Floats:
        return self.sources.solve_mass(loads)

    def representers(self, adjoint_states: Floats) -> Floats:
        return self.sources.representers(adjoint_states)


class H1(QuadraticPenalty):
    """‖f‖² + length² ‖∇f‖². By default the length is a tenth of the domain's."""

    name = "h1"

    def __init__(self, sources: SourceSpace, length: float | None = None) -> None:
        length = length or 0.1 * sources.measure ** (1 / sources.dimension)
        matrix = sources.stiffness.matrix.copy()
        matrix.scale(length**2)
        matrix.axpy(1.0, sources.mass.matrix)
        super().__init__(sources, Operator(matrix))


class TotalVariation(Penalty):
    """∫ |∇f|, which keeps the edges of a source sharp. It ignores the length."""

    name, unpenalised = "tv", 1

    def __init__(self, sources: SourceSpace, length: float | None = None) -> None:
        super().__init__(sources, Operator(diagonal_matrix(np.zeros(sources.owned), sources.comm)))

    def value(self, f: Floats) -> float:
        gradients = self.sources.slopes(f[None]).reshape(-1, self.sources.dimension)
        return float(total(self.sources.comm, np.linalg.norm(gradients, axis=1).sum()))

    @cached_property
    def surrogate(self) -> QuadraticPenalty:
        return L2(self.sources)

    def typical(self, size: float) -> float:
        sources = self.sources
        return size * sources.support_measure**0.5 / sources.measure ** (1 / sources.dimension)

    def cones(self, f: Floats, lam: float, gap: float) -> "list[Constraint]":
        from fxpod.parts.constraints import Variation

        return [Variation(self.sources, f, lam / 2, gap)]


PENALTIES: dict[str, type[L2 | H1 | TotalVariation]] = {
    kind.name: kind for kind in (L2, H1, TotalVariation)
}
"""The penalties that have a name."""
