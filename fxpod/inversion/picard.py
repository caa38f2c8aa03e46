"""Telling signal from noise in a Picard plot, by empirical Bayes.

Along the singular vectors of F, the data are βᵢ = sᵢ fᵢ + noise. A source that Tikhonov can
recover has coefficients that fall with the singular values, roughly as a power of them: that is
the discrete Picard condition, or a Hölder source condition. So suppose that

    βᵢ ~ N(0, σ² (1 + r (sᵢ/s₁)^2p)).

Here r is the ratio of signal to noise along the first vector, and p says how smooth the source is.
p = 1 is the penalty's own prior. A blur that is mild has nearly equal singular values, and then it
takes a large p to say that the signal lies along the first few.

For each (r, p) on a grid, with φᵢ the signal's share of the variance of βᵢ, and m dimensions:

    −2 log likelihood = Σ (1 − φᵢ) βᵢ² / σ² + m log σ² − Σ log(1 − φᵢ),
    E fᵢ = φᵢ βᵢ / sᵢ,    Var fᵢ = σ² φᵢ / sᵢ².

σ takes its most likely value, σ² = Σ (1 − φᵢ) βᵢ² / m, but no more than the ceiling that the
differences between neighbouring readings set. The posterior then gives the expected error of
Tikhonov's answer at any λ. The rule "auto" minimises the logarithm of that error, averaged over the
grid by likelihood. So no single chance feature of the data decides, as it can at the minimum of a
GCV score.

All the sums are quadratic forms or traces of functions of FFᵀ. In a space that is not complete, the
Ritz values and their weights serve as Gauss quadrature rules for them.
"""

from dataclasses import dataclass

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.inversion.curves import Facts


class Hypotheses:
    """The grid of (r, p), evaluated at the singular values. It does not depend on the data.

    Args:
        s: The singular values, falling.
        multiplicities: How many dimensions each stands for.
        sizes: The squared L² norm of the source that belongs to each.

    Attributes:
        signal: φ, with a row for each hypothesis.
        noise: 1 − φ, without its cancellation.
    """

    def __init__(self, s: Floats, multiplicities: Floats, sizes: Floats) -> None:
        self.s, self.sizes = np.maximum(s, 1e-13 * s.max(initial=0)), sizes
        slopes = np.multiply.outer(tuning.SMOOTHNESSES, 2 * np.log(self.s / self.s[:1]))
        logs = (slopes[:, None] + np.arange(*tuning.LOG_SIGNAL_TO_NOISE)[:, None]).clip(min=-200)
        ratios = np.exp(logs).reshape(len(slopes) * logs.shape[1], len(s))
        self.noise = 1 / (1 + ratios)
        self.signal = ratios * self.noise
        self.log_determinants = np.log1p(ratios) @ multiplicities
        true = s > 1e-8 * s.max(initial=0)  # How many lie below that is a matter of round-off.
        self.spreads = self.signal @ (true * multiplicities * sizes / self.s**2)


@dataclass(frozen=True)
class Picard:
    """One data vector along the singular vectors.

    Attributes:
        hypotheses: The singular values, and the models of them.
        beta: The data's coefficients.
        unexplained: The squared norm of the rest of the data, where s is zero.
    """

    hypotheses: Hypotheses
    beta: Floats
    unexplained: float


class LikelyHypotheses:
    """The hypotheses that one data vector leaves likely.

    Attributes:
        noise: The standard deviation of a reading of unit weight.
        evidence: Twice the log of the ratio of the best likelihood to that of noise alone.
    """

    def __init__(self, picard: Picard, facts: Facts) -> None:
        grid, squares = picard.hypotheses, picard.beta**2
        dimensions, whole = (
            max(facts.places - facts.free_terms, 1),
            picard.unexplained + squares.sum(),
        )
        ceiling = facts.noise_ceiling**2 / facts.count  # The data are scaled by 1/√count.

        def deviance(sums: Floats) -> tuple[Floats, Floats]:
            variances = np.maximum(np.minimum(sums / dimensions, ceiling), 1e-30 * whole + 1e-300)
            return sums / variances + dimensions * np.log(variances), variances

        deviances, variances = deviance(picard.unexplained + grid.noise @ squares)
        deviances += grid.log_determinants
        self.evidence = float(deviance(np.array([whole]))[0][0] - deviances.min())
        weights = np.exp((deviances.min() - deviances) / 2)
        likely = weights > tuning.UNLIKELY
        self._weights = weights[likely] / weights[likely].sum()
        self._grid, self._beta = grid, picard.beta
        self._means = grid.signal[likely] * picard.beta / grid.s
        self._variances = (variances * grid.spreads)[likely]
        # Repeated and blind readings show the noise too.
        pooled = dimensions * (self._weights @ variances[likely]) + facts.scatter
        self.noise = float(
            np.sqrt(pooled * facts.count / (dimensions + facts.count - facts.places))
        )

    def expected_error(self, lam: Floats) -> Floats:
        """The geometric mean of the relative L² error that the hypotheses expect at each λ."""
        s, sizes = self._grid.s, self._grid.sizes
        answers = self._beta * s / (s**2 + lam[:, None])
        norms = self._means**2 @ sizes
        distances = norms[:, None] - 2 * (self._means * sizes) @ answers.T + answers**2 @ sizes
        squares = np.maximum(distances, 0) + self._variances[:, None]
        relative = squares / np.maximum(norms + self._variances, 1e-300)[:, None]
        return np.exp(self._weights @ np.log(relative + tuning.LEAST_ERROR**2) / 2)

    def best_for_prediction(self, lam: Floats) -> float:
        """The λ among these whose fit is nearest to the expected noise-free data."""
        s = self._grid.s
        gaps = self._beta * s**2 / (s**2 + lam[:, None]) - self._weights @ self._means * s
        return float(lam[np.argmin((gaps**2).sum(axis=1))])
