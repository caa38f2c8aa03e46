"""Pseudo-time: the paper's uniform trajectory, and bursts that grow a space until it suffices."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from fxpod.arrays import Floats
from fxpod.models.protocol import Evolution, Map, Problem, SourceEvolution
from fxpod.parallel import dots
from fxpod.parts.sources import Norm
from fxpod.reduction.space import Space, padded

_BURSTS = 24  # About what the coupled solve costs, twice over.


def trajectory(step: Map, drive: Floats, dt: float, steps: int) -> Iterator[Floats]:
    """Yield the paper's snapshots of u' + 𝒜u = drive: states from u = 0, and their quotients.

    Backward Euler maps each difference quotient to the next, so the quotients are stepped and the
    states summed. Differences of the states would be round-off once these have settled.
    """
    state, rate = np.zeros_like(drive), drive
    yield state
    for _ in range(steps):
        rate = step(rate[None])[0]
        state = state + dt * rate
        yield state
        yield rate


class Stalled(Exception):
    """The steps will not reach the tolerance for less than the coupled solve costs."""


class ExplicitSteps(SourceEvolution):
    """Forward-Euler steps of the normal equations, for any F. They span Golub–Kahan's space."""

    def __init__(self, problem: Problem, norm: Norm) -> None:
        super().__init__(problem, norm.P)
        self._norm = norm

    def suits(self, lam: float) -> bool:
        return self.problem.patience > 0

    def burst(self, misfit: Floats, source: Floats, lam: float) -> Floats:
        return self._norm.riesz(self.descent(misfit, source, lam))


def remaining(gains: list[float]) -> float:
    """Estimate the squared error that is left, from what each burst took off it.

    The gains are continued as a geometric series. Its ratio is the worst of the last few, and is
    assumed to be poor until there are some. A slow series tends to slow further, so the sum gets
    a second factor 1/(1 − ratio).
    """
    if gains[-1] == 0:
        return 0.0
    if len(gains) == 1:
        return 3 * gains[0]
    recent = np.array(gains[-4:])
    ratio = float(np.clip((recent[1:] / recent[:-1]).max(), 0.5 if len(gains) == 2 else 0.05, 0.95))
    latest = recent[-1] if len(gains) == 2 else max(recent[-1], ratio * recent[-2])
    return float(latest) * ratio / (1 - ratio) ** 2


class Growth:
    """A space that the residual drives to grow, until it holds the minimiser. Collective."""

    def __init__(
        self, problem: Problem, norm: Norm, finest: float, progress: Callable[[str], None]
    ) -> None:
        """`finest` is the least tolerance that will be asked for."""
        self._finest = finest
        self._problem, self._norm, self._progress = problem, norm, progress
        self._evolution: Evolution = problem.evolution(norm) or ExplicitSteps(problem, norm)
        self.space = Space(problem, norm, int(np.clip(5e7 // problem.sources.size, 48, 160)))
        self._recent: deque[Floats] = deque(maxlen=40)
        self.compressions = 0

    def refine(self, data: Floats, lam: float, tolerance: float) -> float:
        """Grow until the minimisers for these data are within the tolerance, and give the error.

        Raises:
            Stalled: If that would take too long.
        """
        space, evolution = self.space, self._evolution
        if not evolution.suits(lam):
            raise Stalled
        explicit, gains = isinstance(evolution, ExplicitSteps), []
        budget = self._problem.patience if explicit else max(_BURSTS, self._problem.patience // 10)
        before = space.minimise(data, lam)
        for burst in count(1):
            if len(space) + len(data) > space.capacity:
                self._compress(data, lam)
                before = space.minimise(data, lam)
            source = space.sources(before)
            snapshots = evolution.burst(data - space.images(before), source, lam)
            space.extend(snapshots, evolution, self._finest)
            after = space.minimise(data, lam)
            self._recent.append(after)
            if explicit:  # Their progress is too erratic to extrapolate, but ‖∇J‖/2λ is a bound.
                left = float(dots(space.comm, snapshots, evolution.load(snapshots)).sum()) / lam**2
                size = (self._problem.sources.norms(space.sources(after)) ** 2).sum()
            else:
                gains.append(float(space.energy(after - padded(before, len(space)), lam).sum()))
                left, size = remaining(gains), (after**2).sum()
            error = float(np.sqrt(left / size)) if size > 0 else 0.0
            self._progress(f"λ = {lam:.2e}, {len(space)} modes, error {error:.1e}")
            if error <= tolerance:
                break
            if burst >= budget or (burst >= 8 and self._hopeless(gains, error / tolerance, budget)):
                raise Stalled
            before = after
        return error

    @staticmethod
    def _hopeless(gains: list[float], excess: float, budget: int) -> bool:
        """Whether the mean rate of the last bursts would overrun the budget."""
        return bool(gains) and (gains[-1] / gains[-5]) ** ((budget - len(gains)) / 8) * excess > 1

    def _compress(self, data: Floats, lam: float) -> None:
        """Keep what recent answers, and the answers for nearby λ, have in common."""
        space = self.space
        nearby = [space.minimise(data, lam * factor) for factor in (0.1, 0.3, 1, 3, 10)]
        recent = [padded(coefficients, len(space)) for coefficients in self._recent]
        modes = space.compress(np.vstack(nearby + recent))
        self._recent = deque((coefficients @ modes.T for coefficients in recent), maxlen=40)
        self.compressions += 1
