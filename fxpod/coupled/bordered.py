"""Free terms in the optimality system, by bordering.

Let G be F without the projection of the terms, and the rows of T an orthonormal basis of them. The
source and the terms' coefficients c then solve

    ⎡GᵀG + Q   GᵀTᵀ⎤ ⎡f⎤   ⎡Gᵀy + load⎤
    ⎣  T G       I ⎦ ⎣c⎦ = ⎣    T y   ⎦ .

A solver of the first block gives Z = (GᵀG + Q)⁻¹GᵀTᵀ, once for each Q. A correction is then its
own, followed by a change of c from the small Schur complement S = I − T G Z.
"""

import numpy as np

from fxpod import tuning
from fxpod.arrays import Bools, Floats
from fxpod.coupled.interface import CoupledSolver
from fxpod.parallel import gram
from fxpod.parts import Problem
from fxpod.stack import PETSc


class Bordered:
    """A `CoupledSolver` for a problem with free terms.

    Args:
        problem: The problem.
        inner: A solver for the same without its terms.
    """

    def __init__(self, problem: Problem, inner: CoupledSolver) -> None:
        self._problem, self._inner, self.fields = problem, inner, inner.fields
        self._T = problem.free_terms[-len(problem.terms) :]
        self._border: tuple[Floats, Floats] | None = None

    @property
    def is_direct(self) -> bool:
        return self._inner.is_direct

    def prepare(self, Q: PETSc.Mat, moving: Bools, mass_times: float | None = None) -> None:
        self._inner.prepare(Q, moving, mass_times)
        self._border = None

    def start(self, sources: Floats, misfits: Floats, lam: float) -> Floats:
        return self._inner.start(sources, misfits, lam)

    def _unfitted(self, x: Floats, data: Floats) -> Floats:
        """T (data − G f): the coefficients that best fit what an iterate leaves."""
        return gram(self._problem.comm, data - self._inner.image(x), self._T)

    def correction(self, x: Floats, data: Floats, load: Floats, rtol: float) -> Floats:
        inner, T = self._inner, self._T
        if self._border is None:
            zero = np.zeros((len(T), *x.shape[1:]))
            Z = inner.correction(zero, T, zero[:, 0], tuning.BORDER_RTOL)
            self._border = Z, self._unfitted(Z, T)
        Z, S = self._border
        rest = data - self._unfitted(x, data) @ T
        # The Schur complement magnifies what the inner solve leaves.
        weakest = float(np.linalg.svd(S, compute_uv=False)[-1])
        change = inner.correction(
            x, rest, load, max(rtol * weakest**0.5, min(rtol, tuning.BORDER_RTOL))
        )
        steps = np.linalg.solve(S.T, self._unfitted(x + change, rest).T).T
        return change - np.tensordot(steps, Z, axes=1)

    def image(self, x: Floats) -> Floats:
        return self._problem.without_free_terms(self._inner.image(x))

    def adjoint_residual(self, x: Floats, data: Floats) -> Floats:
        return self._inner.adjoint_residual(x, data - self._unfitted(x, data) @ self._T)

    def state(self, x: Floats) -> Floats | None:
        return self._inner.state(x)
