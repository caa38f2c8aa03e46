"""Forward-Euler steps on the flow of the normal equations, for any F.

A step from f goes along g = P⁻¹(Fᵀ(y − F f) − λP f). From f = 0 such steps span the Krylov space
of Golub–Kahan bidiagonalisation, as LSQR does, and Tikhonov's problem on it is a hybrid method.
They need no set-up, but their number grows like ‖F‖/√λ. Their progress is too erratic to
extrapolate, so they stop on the bound ‖error‖ ≤ ‖g‖/λ.
"""

from fxpod.arrays import Floats
from fxpod.parallel import dots
from fxpod.reduction.evolution import Evolution, Snapshots


class ExplicitSteps(Evolution):
    """The evolution of sources, at one product with F and one with Fᵀ a step."""

    name, is_steady = "explicit steps", False

    def burst(self, misfits: Floats, sources: Floats, lam: float) -> Snapshots:
        steps = self.problem.representers(misfits, self.penalty) - lam * sources
        loads = self.penalty.P(steps)
        return Snapshots(loads, steps, bounds=dots(self.problem.comm, steps, loads) / lam**2)
