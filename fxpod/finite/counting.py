"""How many points the readings call for: the fewest that no larger fit beats by more than chance.

A point that is fitted to noise lowers χ² by more than its d + 1 unknowns would at one place, since
it is put where the noise most resembles it. So j further points beat a fit if

    Lʲ/j! · P(F > the observed ratio) < `tuning.POINT_FALSE_ALARM`,

for Fisher's F with j(d + 1) degrees of freedom. L is the effective number of independent places,
which simulated noise gives for the sensors at hand. Both fits are weighed as if the smaller were
true, with its errors of the mesh.
"""

from dataclasses import dataclass, field, replace
from math import factorial, inf

import numpy as np
from scipy import special

from fxpod import tuning
from fxpod.arrays import Floats, Progress
from fxpod.finite.fitting import Range, noise_variance
from fxpod.finite.greedy import Moves
from fxpod.finite.refinement import Misfit, Points
from fxpod.finite.signatures import Local, Signatures, SignatureTable
from fxpod.finite.weighting import MeshErrors, Weighting


def independent_places(table: SignatureTable) -> float:
    """L, from the most that a point at any candidate gains on each of some draws of noise."""
    (draws, level), values = tuning.NOISE_DRAWS, table.candidates[1][:, : table.readings]
    noise = np.random.default_rng(0).normal(size=(table.readings, draws))
    gains = np.abs(values / np.linalg.norm(values, axis=1, keepdims=True) @ noise).max(axis=0) ** 2
    tail = special.chdtrc(table.sources.dimension + 1, np.quantile(gains, 1 - level))
    return max(level / tail, 1.0)


@dataclass(eq=False)
class Stage:
    """The best fit with some number of points.

    Attributes:
        found: That of the search, in the table's terms and with no condition of balance.
        moves: The search's moves from there.
        points: That to all readings, with the balance.
        misfit: The χ² of that, with its own noise and errors of the mesh.
        chances: For larger stages, how likely noise is to gain as much as they do.
    """

    found: Points
    moves: Moves
    points: Points
    misfit: Misfit
    chances: "dict[Stage, float]" = field(default_factory=dict)


class Census:
    """The fits of ever more points to one data set. Every method is collective.

    Args:
        table: The signatures for the search.
        places: L.
        target: The response to fit.
        bounds: Those of each rate.

    Attributes:
        stages: The fits so far, by their number of points.
    """

    def __init__(self, table: SignatureTable, places: float, target: Floats, bounds: Range) -> None:
        self._table, self._places, self._responses = table, places, table.responses
        problem, d = self._responses.problem, table.sources.dimension
        self._count, self._unknowns = problem.count, d + 1
        size = float(np.linalg.norm(target[: problem.count]))
        size = size or table.gain * float(np.abs(target).max() or 1.0)
        self._least = max(self._responses.stated, tuning.RESOLVED * size)
        self._stiffness = np.full(len(self._responses.psi), tuning.STIFF_BALANCE * table.gain)
        free = problem.gathered(problem.free_terms)
        even = Weighting(size, MeshErrors.none(problem.count), free, self._stiffness)
        whole = table if table.sketch is None else Signatures(self._responses, table.locator)
        self._plain = Misfit(whole, target, even, bounds, table.gain)
        self.stages = [self._stage(Points(_nothing(d, table.entries.shape[1]), target[:0], target))]

    def left(self, count: int) -> int:
        """The degrees of freedom that so many points leave."""
        return self._responses.freedom - max(count * self._unknowns - len(self._stiffness), 0)

    def variance(self, misfit: Misfit, points: Points) -> tuple[float, float]:
        """That of an entry of a fit's weighted residual, and its degrees of freedom."""
        known = (self._least / misfit.weighting.sigma) ** 2
        return noise_variance(points.chi2, self.left(len(points)), known)

    def on_table(self, misfit: Misfit) -> Misfit:
        """A χ² in the table's terms. A sketch averages the errors of the mesh away."""
        if self._table.sketch is None:
            return misfit
        none = MeshErrors.none(self._table.readings)
        weighting = Weighting(misfit.weighting.sigma, none, none.shared, self._stiffness)
        target = self._table.projected(misfit.target)
        return replace(misfit, signatures=self._table, target=target, weighting=weighting)

    def _stage(self, found: Points) -> Stage:
        misfit = self.stages[len(found) - 1].misfit if len(found) else self._plain
        if not len(found):
            points = misfit.fitted(_nothing(self._unknowns - 1, len(misfit.target)))
        elif misfit.signatures is self._table:
            points = misfit.refined(found.local)
        else:
            points = misfit.from_places(found.places)
        misfit, points = self.reweighted(misfit, points)
        search = self.on_table(misfit)
        search = replace(search, weighting=search.weighting.unbalanced())
        return Stage(found, Moves(self._table, search), points, misfit)

    def reweighted(
        self, misfit: Misfit, points: Points, settled: float = tuning.SETTLED_GAIN
    ) -> tuple[Misfit, Points]:
        """The χ² with the noise and the errors of the mesh that a fit implies, and its own fit."""
        for _ in range(tuning.REWEIGHTINGS[0]):
            errors, before = MeshErrors.of(misfit.signatures, points.local, points.rates), misfit
            residual = (misfit.target - points.rates @ points.local.values)[: self._count]
            left = self.left(len(points))
            weighting = before.weighting.matched(errors, residual, left, self._least)
            misfit = replace(before, weighting=weighting)
            start, points = misfit.fitted(points.local), misfit.refined(points.local, settled)
            if points.chi2 >= (1 - tuning.REWEIGHTINGS[1]) * start.chi2:
                break
        return misfit, points

    def grow(self) -> None:
        """Add a stage. What it finds may also mend the smaller ones."""
        stages = self.stages
        stages.append(self._stage(stages[-1].moves.grown(stages[-1].found)))
        for count in range(len(stages) - 2, 0, -1):
            moves = stages[count].moves
            pruned = moves.pruned(stages[count + 1].found)
            before = moves.misfit.refined(stages[count].found.local)
            if pruned.chi2 > before.chi2 * (1 - 1 / len(before.residual)):
                break
            stages[count] = self._stage(pruned)

    def chance(self, stage: Stage, larger: Stage) -> float:
        """How likely it is that noise alone lets the larger fit gain so much."""
        if larger not in stage.chances:
            rival, more = (
                stage.misfit.refined(larger.points.local),
                len(larger.points) - len(stage.points),
            )
            variance, freedom = self.variance(stage.misfit, rival)
            gain, unknowns = (
                max(stage.points.chi2 - rival.chi2, 0) / variance,
                more * self._unknowns,
            )
            if freedom == inf:
                tail = special.chdtrc(unknowns, gain)
            else:
                tail = special.fdtrc(unknowns, freedom, gain / unknowns)
            stage.chances[larger] = min(max(self._places**more / factorial(more), 1) * tail, 1.0)
        return stage.chances[larger]

    def is_beaten(self, count: int) -> bool:
        """Whether some fit with more than so many points is better beyond chance."""
        stage, larger = self.stages[count], self.stages[count + 1 :]
        return any(self.chance(stage, other) < tuning.POINT_FALSE_ALARM for other in larger)

    def needed(self, most: int, progress: Progress) -> int:
        """The fewest points that no larger fit beats, of those with up to `most`."""
        while True:
            count = next(k for k in range(len(self.stages)) if not self.is_beaten(k))
            if self.has_looked_past(count, most):
                return count
            progress(f"fitting {len(self.stages)} point(s)")
            self.grow()

    def has_looked_past(self, count: int, most: int) -> bool:
        """Whether enough fits with more than `count` points, and up to `most`, have been made."""
        stages = self.stages
        if len(stages) > min(count + tuning.LOOK_AHEAD, most):
            return True
        if len(stages) <= count + 1 or len(self._stiffness):  # A lone point may not balance.
            return False
        return stages[count].moves.adds_little(stages[count].found, stages[count + 1].found)


def _nothing(dimension: int, length: int) -> Local:
    """The signatures of no point."""
    none = np.zeros((0, dimension))
    return Local(none, none, np.zeros((0, length)), np.zeros((0, dimension, length)))
