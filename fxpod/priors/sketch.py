"""The few combinations of readings that carry the signal, and what they read of the splines.

Few readings are all kept. Otherwise a randomised range finder gives orthonormal data vectors Y from
the images of random smooth sources. One adjoint solve for each then gives H = Y F Z exactly, so

    z = Y y = H c + white noise

is a true observation of the source, whatever Y is. What Y leaves of y is taken for noise.
"""

from dataclasses import dataclass

import numpy as np

from fxpod.arrays import Floats, Progress
from fxpod.linalg.orthogonal import ROUND_OFF, orthonormalise
from fxpod.parallel import dots, gram, total
from fxpod.parts import Problem
from fxpod.priors import settings
from fxpod.priors.splines import Splines


@dataclass(frozen=True)
class Sketched:
    """One data set as a small problem, which every rank holds whole.

    The unknown is the whole source. That it must balance on each floating piece counts as one more
    reading, after the others.

    Attributes:
        H: What each combination of readings reads of each spline.
        z: Those combinations.
        rest: The squared norm of what they leave of the data.
        rest_count: The number of independent readings in that.
        Y: This rank's entries of the combinations.
        balances: This rank's entries of the functionals that give the last rows of H.
        is_short: Whether the rest still carries signal.
    """

    H: Floats
    z: Floats
    rest: float
    rest_count: int
    Y: Floats
    balances: Floats
    is_short: bool


class Sketch:
    """Y and H, which grow by batches as data sets need them. Collective.

    Args:
        problem: F.
        splines: Z.
        progress: Is told what is going on.

    Attributes:
        independent: The number of readings that say different things of the source.
    """

    def __init__(self, problem: Problem, splines: Splines, progress: Progress) -> None:
        self._problem, self._splines, self._progress = problem, splines, progress
        self.independent = max(problem.repeats.places - len(problem.free_terms), 0)
        self._Y, self._H = np.zeros((0, len(problem.rows))), np.zeros((0, splines.size))
        self._ends, self._largest = [0], 0.0
        self._exhausted = self.independent <= settings.ALL_READINGS
        if self._exhausted:
            self._add(self._units())

    def _units(self) -> Floats:
        """A data vector for each distinct row of F."""
        problem, repeats = self._problem, self._problem.repeats
        leaders = repeats.leaders[~repeats.blind[repeats.leaders]]
        units = np.array(
            [repeats.means(1.0 * (np.arange(problem.count) == k))[problem.rows] for k in leaders]
        )
        units *= problem.scale
        self._largest = 1.0
        return problem.without_free_terms(
            units / np.sqrt(dots(problem.comm, units, units))[:, None]
        )

    def _images(self) -> Floats:
        """What the sensors read of the next batch of random sources. The very first is even."""
        splines = self._splines
        white = splines.white_noise(settings.SKETCH_BATCH, len(self._ends))
        length = settings.SKETCH_LENGTH * splines.diameter
        coefficients = (
            white * splines.spectrum(length, settings.SKETCH_SMOOTHNESS) @ splines.modes.T
        )
        if len(self._ends) == 1:
            coefficients[0] = splines.weights.sum() ** -0.5
        images = self._problem.forward(splines.prolong(coefficients))
        self._largest = self._largest or np.sqrt(dots(self._problem.comm, images, images).max())
        return images

    def _add(self, vectors: Floats) -> None:
        problem, comm, batch = self._problem, self._problem.comm, settings.SKETCH_BATCH
        self._progress(f"{len(self._Y) + len(vectors)} combinations of the readings")
        _, R, new = orthonormalise(comm, vectors, self._Y, scale=self._largest)
        _, sizes, rotation = np.linalg.svd(R, full_matrices=False)
        new = rotation[sizes > settings.LEAST_MODE * self._largest] @ new
        new = new[: self.independent - len(self._Y)]
        rows = [
            self._splines.restrict(problem.adjoint(new[start : start + batch]))
            for start in range(0, len(new), batch)
        ]
        self._Y, self._H = np.vstack([self._Y, new]), np.vstack([self._H, *rows])
        self._ends.append(len(self._Y))
        # One vector may be lost by itself: a floating piece hides the even source.
        self._exhausted |= len(new) < len(vectors) - 1 or len(self._Y) == self.independent

    def of(self, data: Floats) -> Sketched:
        """Sketch a data vector, in the first batches that hold its signal and in no later ones."""
        comm, (fewest, most), batches = self._problem.comm, settings.SKETCH_MODES, 0
        while True:
            batches += 1
            if batches == len(self._ends):
                self._add(self._images())
            start, end = self._ends[batches - 1 : batches + 1]
            Y, left = self._Y[:end], self.independent - end
            z = gram(comm, data[None], Y)[0]
            rest = float(dots(comm, data - z @ Y, data - z @ Y))
            is_whole = self._exhausted and batches + 1 == len(self._ends)
            is_short = not is_whole and (
                np.mean(z[start:] ** 2) * left > settings.SKETCH_SIGNAL * rest
                and rest > (ROUND_OFF**0.5 * np.linalg.norm(z)) ** 2
            )
            if is_whole or end >= (most if is_short else fewest):
                break
        equation, H = self._problem.equation, self._H[:end]
        sizes = np.linalg.norm(self._splines.restrict(equation.constraints), axis=1)
        weight = settings.BALANCE_WEIGHT * (np.linalg.norm(H) or 1.0)
        balances = equation.constraints * (weight / sizes)[:, None]
        H = np.vstack([H, self._splines.restrict(balances)])
        z = np.concatenate([z, total(comm, balances @ equation.balance)])
        return Sketched(H, z, rest if left else 0.0, left, Y, balances, bool(is_short))
