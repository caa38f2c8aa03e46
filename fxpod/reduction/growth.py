"""Growing a reduced space until it holds a minimiser, and cutting it back by POD.

The functional is J(f) = ‖F f − y‖² + λ fᵀPf. The residual of the current answer drives a burst,
which is one or two pseudo-time steps. Its last snapshot joins the space, and J is minimised again.
This is a preconditioned Krylov method with all its directions kept, like Davidson's. So J only
falls, and any evolution can take over from another at any time.

What a burst contributes is the change δ that it makes to the answer. The Galerkin answers are
projections in the energy norm, so the δ are orthogonal in it, and the squared error is the sum of
the squared δ still to come. That sum is estimated from the δ so far. The δ are also the weighted
snapshots whose POD is kept as the basis.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats, Progress
from fxpod.errors import OutOfMemory, SolverError
from fxpod.linalg.orthogonal import padded
from fxpod.reduction.evolution import Evolution
from fxpod.reduction.pod import rank_for, svd
from fxpod.reduction.space import Space


@dataclass
class Target:
    """Data vectors whose minimisers the space must hold, and how far it has come.

    Attributes:
        data: The vectors.
        tolerance: The relative L² error that their minimisers may have, taken together.
        error: The estimate of that error.
        gains: The squared energy norm of each δ that the evolution has made.
        evolution: The one that last worked on them.
        cuts: How often the space had been cut when the error was known. A later cut voids it.
        coordinates: Those of the data along the space's images, as far as they are known.
    """

    data: Floats
    tolerance: float
    error: float = np.inf
    gains: list[float] = field(default_factory=list)
    evolution: Evolution | None = None
    cuts: int = 0
    coordinates: Floats | None = None


def remaining(gains: list[float]) -> float:
    """Estimate the squared error that is left, from what each burst took off it.

    The gains are continued as a geometric series. Its ratio q is the worst of the last few. It is
    taken as 3/4 after one burst, which triples the gain, and as at least 1/2 after two. A slow
    series tends to slow further, so its sum q/(1 − q) gets a second factor 1/(1 − q).
    """
    if gains[-1] == 0:
        return 0.0
    if len(gains) == 1:
        return 3 * gains[0]
    recent = np.array(gains[-4:])
    least, most = tuning.GAIN_RATIOS
    ratio = float(
        np.clip((recent[1:] / recent[:-1]).max(), 0.5 if len(gains) == 2 else least, most)
    )
    latest = recent[-1] if len(gains) == 2 else max(recent[-1], ratio * recent[-2])
    return float(latest) * ratio / (1 - ratio) ** 2


class Growth:
    """A space that evolutions feed. Its methods are collective.

    Args:
        space: The space, empty at first.
        evolutions: The steps to try, in order. When one objects to a λ or stalls, the next goes on.
        finest: The least tolerance that will be asked for.
        progress: Is told what is going on.

    Attributes:
        evolution: The one that took the last step.
        handovers: Why those before it did not.
        restarts: How often the space has had to forget snapshots, to stay within its capacity.
    """

    def __init__(
        self, space: Space, evolutions: Sequence[Evolution], finest: float, progress: Progress
    ) -> None:
        self.space, self._evolutions = space, evolutions
        self._finest, self._progress = finest, progress
        self.evolution, self.restarts, self._cuts = evolutions[0], 0, 0
        self.handovers: list[str] = []
        self._stalls: dict[Evolution, tuple[float, str]] = {}
        self._snapshots = np.zeros((0, 0))  # The coefficients of each δ, over the error allowed.

    def refine(self, targets: Sequence[Target], lam: float) -> None:
        """Grow until each target is within its tolerance, or until all evolutions have stalled."""
        for target in targets:
            if target.cuts != self._cuts:
                target.error, target.evolution = np.inf, None
                target.cuts, target.coordinates = self._cuts, None
        if all(target.error <= target.tolerance for target in targets):
            return
        first = self._evolutions.index(self.evolution) if self.evolution.is_paid_for(lam) else 0
        self.handovers = self.handovers[:first]
        for evolution in self._willing(lam, first):
            self.evolution, last = evolution, evolution is self._evolutions[-1]
            try:
                if self._evolve(targets, lam, last):
                    return
                cause = "converged too slowly"
            except SolverError as error:
                if last or not evolution.may_fail or isinstance(error, OutOfMemory):
                    raise
                cause = "failed"
            self._stalls[evolution] = lam, f"the {evolution.name} {cause}"
            self.handovers.append(self._stalls[evolution][1])

    def _willing(self, lam: float, first: int) -> Iterator[Evolution]:
        for evolution in self._evolutions[first:-1]:
            stalled_at, stall = self._stalls.get(evolution, (0.0, ""))
            objection = stall if lam <= stalled_at else evolution.objection(lam)
            if objection:
                self.handovers.append(objection)
            else:
                yield evolution
        yield self._evolutions[-1]

    def _evolve(self, wanted: Sequence[Target], lam: float, last: bool) -> bool:
        """Take bursts of the current evolution, and say whether they met all targets."""
        budget, space = self.evolution.step_budget, self.space
        targets = [target for target in wanted if target.error > target.tolerance]
        for target in targets:
            if target.evolution is not self.evolution:
                target.evolution, target.gains = self.evolution, []
        for bursts in count(1):
            if not targets:
                return True
            if len(space) + sum(len(target.data) for target in targets) > space.capacity:
                self.compress(wanted, lam, share=0.0)
            self._burst(targets, lam)
            worst = max(targets, key=lambda target: target.error / target.tolerance)
            self._progress(f"λ = {lam:.2e}, {len(self.space)} modes, error {worst.error:.1e}")
            targets = [target for target in targets if target.error > target.tolerance]
            if targets and (bursts >= budget or self._is_hopeless(worst, budget, last)):
                break
        return False

    def _is_hopeless(self, target: Target, budget: int, last: bool) -> bool:
        """Whether the mean rate of the last four bursts would overrun the budget."""
        gains = target.gains
        if not self.evolution.is_steady or len(gains) < 8:
            return False
        if last:  # Nothing can take over, so only round-off is a reason to stop.
            return target.error < tuning.ROUND_OFF_ERROR and gains[-1] > gains[-5] / 2
        rate = (gains[-1] / gains[-5]) ** (1 / 8)  # Of the error: gains are its square.
        return rate ** (budget - len(gains)) * target.error > target.tolerance

    def _burst(self, targets: list[Target], lam: float) -> None:
        space, data = self.space, np.vstack([target.data for target in targets])
        before = np.vstack([self._answer(target, lam) for target in targets])
        snapshots = self.evolution.burst(data - space.images(before), space.sources(before), lam)
        ends = np.cumsum([len(target.data) for target in targets])
        groups = [slice(end - len(t.data), end) for t, end in zip(targets, ends, strict=True)]
        if snapshots.bounds is not None:
            for target, rows in zip(targets, groups, strict=True):
                bound = self._relative(snapshots.bounds[rows].sum(), before[rows])
                target.error = bound if self.evolution.is_steady else min(bound, target.error)
            if all(target.error <= target.tolerance for target in targets):
                return
        space.extend(snapshots, self.evolution, self._finest)
        after = np.vstack([self._answer(target, lam) for target in targets])
        changes = after - padded(before, len(space))
        for target, rows in zip(targets, groups, strict=True):
            self._record(changes[rows], after[rows], target.tolerance)
            target.gains.append(float((space.in_energy(changes[rows], lam) ** 2).sum()))
            if self.evolution.is_steady:
                estimate = self._relative(remaining(target.gains), after[rows])
                target.error = estimate if snapshots.bounds is None else min(target.error, estimate)

    def _answer(self, target: Target, lam: float) -> Floats:
        """The coefficients of a target's best sources in the space."""
        target.coordinates = self.space.coordinates(target.data, target.coordinates)
        return self.space.solve(target.coordinates, lam)

    def _size(self, coefficients: Floats) -> float:
        """The L² norm of a block of answers, in the unit of the energy norm."""
        space = self.space
        if space.penalty.is_mass:
            return float(np.linalg.norm(coefficients))
        return space.penalty.least_root * float(
            np.linalg.norm(space.problem.sources.norms(space.sources(coefficients)))
        )

    def _relative(self, squared_error: float, coefficients: Floats) -> float:
        size = self._size(coefficients)
        return (
            float(np.sqrt(squared_error)) / size
            if size > 0
            else np.inf
            if squared_error > 0
            else 0.0
        )

    def _record(self, snapshots: Floats, answers: Floats, tolerance: float) -> None:
        weighted = snapshots / (tolerance * (self._size(answers) or 1.0))
        self._snapshots = np.vstack([padded(self._snapshots, len(self.space)), weighted])

    def compress(self, targets: Sequence[Target], lam: float, share: float) -> Floats:
        """Replace the basis by the POD of the recent snapshots, in the energy norm at λ.

        The targets' answers are among the snapshots. So what the cut leaves out bounds how far it
        moves them, and that is added to their errors.

        Args:
            targets: The answers that the basis must go on holding.
            lam: λ.
            share: The part of their tolerance that the cut may use.

        Returns:
            The singular values that are kept, as multiples of the error that is allowed.
        """
        space, answers = self.space, [self._answer(target, lam) for target in targets]
        if len(self._snapshots) > (room := space.capacity // 2):
            self._snapshots, self.restarts = self._snapshots[-room:], self.restarts + 1
        older = len(self._snapshots)
        for target, answer in zip(targets, answers, strict=True):
            self._record(answer, answer, target.tolerance)
        snapshots = self._snapshots
        left, values, _ = svd(space.in_energy(snapshots, lam))
        rank = rank_for(values, max(share, tuning.POD_ROUND_OFF * values.max(initial=0)))
        modes = left[:, :rank].T @ snapshots / values[:rank, None]
        basis = np.linalg.qr(modes.T)[0].T
        space.restrict(basis)
        self._cuts += 1
        self._snapshots = snapshots[:older] @ basis.T
        for target in targets:
            rows, older = left[older : older + len(target.data)], older + len(target.data)
            moved = np.linalg.norm(rows[:, rank:] * values[rank:]) * target.tolerance
            target.error = float(np.hypot(target.error, moved))
            target.cuts, target.coordinates = self._cuts, None
        return values[:rank]
