"""What the coupled step and Newton's methods need of a solver of the optimality system."""

from typing import Protocol

from fxpod.arrays import Bools, Floats
from fxpod.stack import PETSc


class CoupledSolver(Protocol):
    """Solves with FᵀF + Q, where Q is the Hessian of a penalty. Every method is collective.

    An iterate x has the shape (vectors, fields, dofs). Its first field is the source f. A solver
    may carry the state and the adjoint state of f in further fields, so that it needs no solve
    with A. Those need not be consistent with f until a correction has been added.

    Attributes:
        fields: The number of fields.
        is_direct: Whether it factors, so that its corrections are exact whatever their `rtol`.
    """

    fields: int

    @property
    def is_direct(self) -> bool: ...

    def prepare(self, Q: PETSc.Mat, moving: Bools, mass_times: float | None = None) -> None:
        """Set up for a Hessian.

        Args:
            Q: The Hessian of the penalty.
            moving: The dofs of f that a correction may change.
            mass_times: λ, if Q is λ times the mass matrix, which lets a solver eliminate f.
        """

    def start(self, sources: Floats, misfits: Floats, lam: float) -> Floats:
        """An iterate with f = 0, from which a correction towards a small change is accurate.

        Args:
            sources: The sources that nearly minimise for this λ, and are to be corrected.
            misfits: Their residuals y − F f.
            lam: λ.
        """

    def correction(self, x: Floats, data: Floats, load: Floats, rtol: float) -> Floats:
        """The change δ of x for which (FᵀF + Q) δf = Fᵀ(data − F f) + load at the moving dofs.

        Args:
            x: The iterates.
            data: A data vector for each.
            load: A load for each.
            rtol: The relative error that an iterative solver may leave in δ.
        """

    def image(self, x: Floats) -> Floats:
        """F f."""

    def adjoint_residual(self, x: Floats, data: Floats) -> Floats:
        """Fᵀ(data − F f)."""

    def state(self, x: Floats) -> Floats | None:
        """A⁻¹ C f, if the iterate carries it."""
