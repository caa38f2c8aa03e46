"""What a reduced space needs of the pseudo-time steps that feed it.

The minimiser of J(f) = ‖F f − y‖² + λ fᵀPf is the steady state of many flows. An evolution takes a
few steps of one of them, driven by the residual of the current answer, and offers where it ends as
a snapshot. That only proposes a direction, so the steps may be loose. What must be accurate is the
pairing of each snapshot's source f with its image F f, since the reduced problem is then J itself.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from fxpod.arrays import Floats
from fxpod.parts import Problem, QuadraticPenalty


@dataclass(frozen=True)
class Snapshots:
    """A block of proposed sources f, known by their states, by themselves, or by both.

    Attributes:
        loads: P f, from which the part that a basis already holds can be found.
        sources: f.
        states: A⁻¹ C f.
        bounds: For each, a bound on the squared error of the answer that drove it, in the energy
            norm ‖F e‖²/λ + eᵀPe, if the steps give one.
    """

    loads: Floats
    sources: Floats | None = None
    states: Floats | None = None
    bounds: Floats | None = None


class Evolution(ABC):
    """Pseudo-time steps for one problem and one penalty. Every method is collective.

    Attributes:
        name: What the reason for a route calls the steps.
        route: The route of an answer that they finish.
        is_steady: Whether what successive bursts gain falls about geometrically, so that it can be
            extrapolated. If not, the snapshots must carry bounds.
        step_budget: The bursts after which another evolution would have been cheaper.
        may_fail: Whether a solver's failure only means that they do not suit the problem.
    """

    name: ClassVar[str]
    route: ClassVar[str] = "pseudo-time"
    is_steady: ClassVar[bool] = True
    may_fail = False

    def __init__(self, problem: Problem, penalty: QuadraticPenalty, step_budget: int) -> None:
        self.problem, self.penalty, self.step_budget = problem, penalty, step_budget

    def objection(self, lam: float) -> str | None:
        """Why the steps would converge slowly at this λ, if they would."""
        return None

    def is_paid_for(self, lam: float) -> bool:
        """Whether a costly set-up serves this λ already, so that no other steps are cheaper."""
        return False

    @abstractmethod
    def burst(self, misfits: Floats, sources: Floats, lam: float) -> Snapshots:
        """Take a few steps from each of some answers.

        Args:
            misfits: Their residuals y − F f.
            sources: The answers f.
            lam: λ.
        """

    def pair(
        self, sources: Floats | None, states: Floats | None, tolerance: float
    ) -> tuple[Floats, Floats]:
        """Complete combinations of snapshots to sources and their states.

        Args:
            sources: Their sources, if the snapshots had them.
            states: Their states likewise.
            tolerance: The pairs must match well within this.
        """
        assert sources is not None
        return sources, self.problem.states(sources)
