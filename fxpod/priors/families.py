"""The three families of prior, each fitted to one data set on the small problem.

| Family  | Prior                                                     | Suits                  |
| ------- | --------------------------------------------------------- | ---------------------- |
| smooth  | Matérn: mean + (M + ℓ²K)^(−α/2) noise                     | Broad or rough sources |
| focused | D × such a field, with D² from the last answer's square   | Compact sources        |
| sharp   | A precision that is weak where the last answer was steep  | Plateaus with edges    |
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg, sparse

from fxpod.arrays import Floats
from fxpod.priors import settings
from fxpod.priors.evidence import Evidence, Posterior
from fxpod.priors.splines import Splines
from fxpod.priors.truncated import mode_within


@dataclass(frozen=True)
class Candidate:
    """A fitted prior, and its answer.

    Attributes:
        name: The family.
        posterior: The posterior, without the bounds.
        answer: The coefficients of its mode within the bounds.
        clipped: The share of its peak by which that missed the bounds, before it was clipped.
        length: ℓ, if the family has one.
        smoothness: α likewise.
        envelope: The coefficients of D, if there is one.
    """

    name: str
    posterior: Posterior
    answer: Floats
    clipped: float
    length: float | None = None
    smoothness: int | None = None
    envelope: Floats | None = None


class Families:
    """Fits priors. Every rank does the same work, and none communicates.

    Args:
        splines: The sources.
        bounds: The least and the greatest value of the source, if it has any.
        length: ℓ, if it is given.
        smoothness: α, if it is given.

    Attributes:
        smoothnesses: The α that are tried, rising.
    """

    def __init__(
        self,
        splines: Splines,
        bounds: tuple[float, float] | None,
        length: float | None,
        smoothness: int | None,
    ) -> None:
        self._splines, self._bounds = splines, bounds
        powers = np.arange(settings.LENGTHS[0], settings.LENGTHS[1] + 1)
        self._lengths = [length] if length else splines.diameter * settings.LENGTH_STEP**powers
        least = settings.ROUGHEST[splines.sources.support_dimension]
        tried = [alpha for alpha in settings.SMOOTHNESSES if alpha >= least]
        self.smoothnesses = [smoothness] if smoothness else tried
        self._start = len(self._lengths) // 2, len(self.smoothnesses) // 2

    def _answer(self, posterior: Posterior) -> tuple[Floats, float]:
        if self._bounds is None:
            return posterior.mean, 0.0
        return mode_within(posterior.mean, posterior.root, *self._bounds)

    def smooth(self, evidence: Evidence, envelope: Floats | None = None) -> Candidate:
        """The likeliest Matérn prior, times an envelope if one is given.

        It is a compass search on the grid of lengths and smoothnesses, from the last one's end.
        """
        splines, lengths, smoothnesses = self._splines, self._lengths, self.smoothnesses
        modes = splines.modes if envelope is None else envelope[:, None] * splines.modes
        image = evidence.H @ modes

        @cache
        def score(at: tuple[int, int]) -> float:
            spectrum = splines.spectrum(lengths[at[0]], smoothnesses[at[1]])
            return evidence.weigh(image * spectrum).score

        # A smoother field looks alike at a shorter length, so the valley runs diagonally.
        moves = (0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (-1, 1), (1, -1), (-2, 1), (2, -1)
        here, best = None, self._start
        while best != here:
            here = best
            around = [(here[0] + i, here[1] + j) for i, j in moves]
            inside = [
                (i, j) for i, j in around if 0 <= i < len(lengths) and 0 <= j < len(smoothnesses)
            ]
            best = next(
                (at for at in inside if score(at) < score(here) - settings.LEAST_GAIN), here
            )
        self._start = best
        length, smoothness = float(lengths[best[0]]), smoothnesses[best[1]]
        posterior = Posterior(evidence, modes * splines.spectrum(length, smoothness))
        name = "smooth" if envelope is None else "focused"
        return Candidate(name, posterior, *self._answer(posterior), length, smoothness, envelope)

    def cautious(self, smooth: Candidate) -> Posterior:
        """The posterior of the roughest Matérn prior that the readings do not rule out."""
        best = posterior = smooth.posterior
        length = float(self._lengths[0]) if len(self._lengths) == 1 else None
        for smoothness in reversed(self.smoothnesses):
            if smoothness < (smooth.smoothness or 0):
                rougher = Families(self._splines, None, length, smoothness).smooth(best.evidence)
                if rougher.posterior.weighing.score > best.weighing.score + settings.PLAUSIBLE:
                    break
                posterior = rougher.posterior
        return posterior

    def focused(self, evidence: Evidence, start: Candidate) -> Candidate:
        """A Matérn prior that is large only where the last answer was."""
        assert start.length and start.smoothness
        splines, last = self._splines, start
        reach = start.length * np.sqrt(
            max(2 * start.smoothness - splines.sources.support_dimension, 1)
        )
        width = min(settings.FOCUS_BLUR * reach, settings.WIDEST_BLUR * splines.diameter)
        heat = np.exp(-(width**2) * splines.eigenvalues)
        for _ in range(settings.FOCUS_PASSES):
            squares = splines.modes @ (heat * (splines.mass @ last.answer**2 @ splines.modes))
            squares = np.maximum(squares, 0) / (squares.max() or 1.0)
            variances = squares**settings.FOCUS_POWER + settings.FOCUS_FLOOR
            last = self.smooth(evidence, np.sqrt(variances))
        return last

    def sharp(self, evidence: Evidence, start: Candidate) -> Candidate:
        """A penalty like total variation, by lagged diffusivity, with each step's likeliest λ.

        The slopes are differences along the graph of the stiffness matrix.
        """
        splines, answer = self._splines, start.answer
        graph = sparse.triu(splines.stiffness, 1).tocoo()
        i, j, conductance = graph.row, graph.col, np.maximum(-graph.data, 0)
        for _ in range(settings.EDGE_PASSES):
            energies = conductance * (answer[i] - answer[j]) ** 2 / 2
            shares = np.bincount(np.r_[i, j], np.tile(energies, 2), splines.size)
            squares = (shares[i] + shares[j]) / (splines.weights[i] + splines.weights[j])
            squares /= squares.max(initial=0) or 1.0
            precision = np.zeros((splines.size, splines.size))
            precision[i, j] = (
                -conductance / (squares + settings.EDGE_FLOOR**2) ** settings.EDGE_POWER
            )
            precision += precision.T
            precision[np.diag_indices(splines.size)] = (
                splines.weights / splines.diameter** 2 - precision.sum(axis=1)
            )
            factor = linalg.cholesky(precision, overwrite_a=True)
            posterior = Posterior(evidence, linalg.lapack.dtrtri(factor, overwrite_c=True)[0])
            answer = posterior.mean
        return Candidate("sharp", posterior, *self._answer(posterior))

    def score(self, evidence: Evidence, smooth: Candidate) -> float:
        """−2 log likelihood of a smooth prior, under other evidence than it was fitted to."""
        assert smooth.length and smooth.smoothness
        spectrum = self._splines.spectrum(smooth.length, smooth.smoothness)
        return evidence.weigh(evidence.H @ self._splines.modes * spectrum).score

    def fill(self, answer: Floats) -> float:
        """The share of the domain that a source fills: (∫|f|)² / (|Ω| ∫f²)."""
        weights = self._splines.weights
        size = weights.sum() * (weights @ answer**2)
        return float((weights @ np.abs(answer)) ** 2 / size) if size else 1.0
