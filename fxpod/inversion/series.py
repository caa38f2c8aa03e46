"""A reduced model for many data sets, from the POD of their readings.

Noise gives the minimiser of each frame directions of its own, so no small basis holds them all.
But their signal has few dimensions. The singular values of m frames of n readings of pure noise
end at σ(√m + √n), the edge of the Marchenko–Pastur law, and the POD modes above that are kept.

Each mode is a combination of frames with a unit vector of coefficients. So it is a data set with
the noise of one frame and a far stronger signal, and it is solved like any other, with a λ of its
own. With sᵢ its norm and uᵢ its direction, a frame y then has the source

    f = Σ αᵢ fᵢ,    αᵢ = uᵢᵀy / sᵢ,

which takes no solve. The remainder y − Σ αᵢ sᵢ uᵢ should be noise, of variance σ²(1 + ‖α‖²) at
most. If it is larger or shows a pattern, it is solved too, and becomes one more mode.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.inversion.fit import DataSet
from fxpod.inversion.minimiser import Minimiser
from fxpod.inversion.neighbours import Neighbours
from fxpod.inversion.search import Choice
from fxpod.inversion.solution import Solution, Spread
from fxpod.parallel import dots, gram
from fxpod.parts import Problem
from fxpod.reduction.pod import svd

type Solve = Callable[[Floats], tuple[DataSet, Solution, float]]
"""Takes readings to their data, their solution and its estimate of the noise."""


@dataclass(frozen=True)
class Reduction:
    """How one data set lies in the reduced model of a series.

    Attributes:
        modes: The number of modes that served it.
        remainder: The size of what they leave of its readings, over that of noise alone.
        distance: The estimated relative L² distance to the fit of this data set by itself. That
            fit has all the data set's noise, so this is no error.
        grew: Whether it lay outside the model, and so took full-size solves.
    """

    modes: int
    remainder: float
    distance: float
    grew: bool


@dataclass(frozen=True)
class _Mode:
    """A combination of frames, less their baseline, and its solution."""

    effects: Floats
    data: Floats
    solution: Solution
    source: Floats
    state: Floats


class _Block:
    """The modes' vectors as blocks, with the data's norms and the sources' L² products."""

    def __init__(self, problem: Problem, modes: list[_Mode]) -> None:
        self.data = np.array([mode.data for mode in modes])
        self.sources = np.array([mode.source for mode in modes])
        self.states = np.array([mode.state for mode in modes])
        self.images = np.array([mode.solution.minimiser.image for mode in modes])
        self.strengths = np.sqrt(np.maximum(dots(problem.comm, self.data, self.data), 1e-300))
        self.products = gram(problem.comm, self.sources, problem.sources.mass(self.sources))


class SeriesModel:
    """The modes of some frames, and their sources. Every method is collective.

    Args:
        problem: The problem.
        neighbours: The graph of its readings.
        frames: All readings of each data set, in a row.
        solve: Solves one data set at full size.
        integrals: The weights of the integrals whose spread a solution has, one in each row.
    """

    def __init__(
        self,
        problem: Problem,
        neighbours: Neighbours,
        frames: Floats,
        solve: Solve,
        integrals: Floats,
    ) -> None:
        self._integrals = integrals
        self._problem, self._neighbours, self._solve = problem, neighbours, solve
        self._dimensions = max(problem.repeats.places - len(problem.free_terms), 1)
        self._modes: list[_Mode] = []
        data = np.empty((len(frames), len(problem.rows)))  # The one copy that is made of them.
        for row, frame in zip(data, frames, strict=True):
            row[:] = self._data_set(frame).data
        mixes, s = _pod(problem, data)
        typical = frames[np.argsort(dots(problem.comm, data, data))[len(frames) // 2]]
        del data, row
        *_, self._noise = pilot = solve(typical)
        rank = self._rank(s, len(frames))
        effects = mixes[:rank] @ frames - np.outer(mixes[:rank].sum(axis=1), problem.baselines)
        self._add(*map(self._solved, effects))
        self._gain = self._calibrate(*pilot[:2])

    def __len__(self) -> int:
        return len(self._modes)

    def _data_set(self, readings: Floats) -> DataSet:
        return DataSet(self._problem, self._neighbours, readings)

    def _rank(self, s: Floats, frames: int) -> int:
        """The number of modes above the noise, whose level it takes from the others in turn."""
        n, root = self._dimensions, np.sqrt(self._problem.count)
        sigma, rank = tuning.NOISE_DOUBT * self._noise / root, 0
        while True:
            edge = tuning.ABOVE_THE_EDGE * sigma * (np.sqrt(frames) + np.sqrt(n))
            found = int(
                np.clip(
                    np.sum(s > max(edge, tuning.FAINTEST_MODE * s[0])), 1, tuning.MOST_SERIES_MODES
                )
            )
            if found <= rank or found >= min(frames, n):
                return max(found, rank)
            rank = found
            sigma = min(sigma, np.sqrt((s[rank:] ** 2).sum() / ((frames - rank) * (n - rank))))
            if sigma < tuning.NOISE_DOUBT * self._noise / root:
                self._noise = float(sigma * root)

    def _solved(self, effects: Floats) -> _Mode:
        data_set, solution, _ = self._solve(self._problem.baselines + effects)
        source, state = solution.minimiser.source(), solution.minimiser.state
        state = self._problem.states(source[None])[0] if state is None else state
        return _Mode(effects, data_set.data, solution, source, state)

    def _add(self, *modes: _Mode) -> None:
        self._modes += modes
        self._block = _Block(self._problem, self._modes)

    def _split(self, data: Floats) -> tuple[Floats, Floats, float]:
        """α, the remainder, and the remainder's norm."""
        block, comm = self._block, self._problem.comm
        alpha = gram(comm, block.data, data[None])[:, 0] / block.strengths**2
        rest = data - alpha @ block.data
        return alpha, rest, float(np.sqrt(gram(comm, rest[None], rest[None])[0, 0]))

    def _expected(self) -> float:
        """The norm of a remainder that is one frame's noise."""
        left = max(self._dimensions - len(self), 1)
        return self._noise * float(np.sqrt(left / self._problem.count))

    def _calibrate(self, data_set: DataSet, own: Solution | None) -> float:
        """The L² distance to a frame's own fit for each unit of remainder, from a typical one."""
        if own is None or self._split(data_set.data)[2] < self._expected() / 2:
            # Its own noise is in the modes, so it gets some more.
            noise = np.random.default_rng(0).normal(size=self._problem.count) * self._noise
            weights = self._problem.noise.weights
            data_set, own, _ = self._solve(data_set.readings + noise / np.sqrt(weights))
        alpha, _, size = self._split(data_set.data)
        gap = own.minimiser.source() - alpha @ self._block.sources
        return float(self._problem.sources.norms(gap[None])[0]) / max(
            size, self._expected(), 1e-300
        )

    def _is_noise(self, alpha: Floats, rest: Floats, size: float) -> bool:
        problem, (factor, deviations) = self._problem, tuning.REMAINDER_SLACK
        if size <= tuning.FAINTEST_MODE * np.linalg.norm(alpha * self._block.strengths):
            return True
        chance = factor + deviations * np.sqrt(2 / max(self._dimensions - len(self), 1))
        if size**2 > chance * (1 + alpha @ alpha) * self._expected() ** 2:
            return False
        residuals = problem.gathered(rest / problem.scale)
        return self._neighbours.pattern(residuals, self._noise)[0] <= tuning.PATTERN

    def solve(self, readings: Floats) -> tuple[DataSet, Solution, Reduction]:
        """The data in one frame, their source, and how they lie in the model, which may grow."""
        data_set = self._data_set(readings)
        alpha, rest, size = self._split(data_set.data)
        if grew := not self._is_noise(alpha, rest, size):
            if len(self) >= tuning.MOST_SERIES_MODES:
                return data_set, self._solve(readings)[1], Reduction(0, 0.0, 0.0, grew)
            known = alpha @ np.array([mode.effects for mode in self._modes])
            mode = self._solved(
                (readings - self._problem.baselines - known) / np.sqrt(1 + alpha @ alpha)
            )
            self._add(mode)
            # Frames that were free of noise must not make every noisy one look new.
            if (found := mode.solution.choice.noise or 0.0) > tuning.NOISE_DOUBT * self._noise:
                self._noise = found
                self._gain = self._calibrate(data_set, None)
            alpha, rest, size = self._split(data_set.data)
        norm = float(np.sqrt(np.abs(alpha @ self._block.products @ alpha)))
        remainder = size / max(self._expected(), 1e-300)
        gap = self._gain * size  # It comes from noise, so it is about orthogonal to the source.
        distance = float(gap / np.hypot(norm, gap)) if gap else 0.0
        return data_set, self._sum(alpha, norm), Reduction(len(self), remainder, distance, grew)

    def _sum(self, alpha: Floats, norm: float) -> Solution:
        """The solution Σ αᵢ fᵢ, which has this L² norm."""
        block, solutions = self._block, [mode.solution for mode in self._modes]
        squares = (alpha * block.strengths) ** 2
        shares = squares / squares.sum() if squares.any() else np.eye(len(alpha))[0]
        main = solutions[int(np.argmax(shares))]
        lams = np.array([solution.choice.lam for solution in solutions])
        choice = Choice(main.choice.lam, main.choice.reason, noise=self._noise)
        if np.ptp(lams) > 0:
            reason = (
                f"Each mode of the series has its own, from {lams.min():.3g} to {lams.max():.3g}. "
                "This is their geometric mean, weighted by their shares of this data set."
            )
            choice = Choice(float(np.exp(shares @ np.log(lams))), reason, noise=self._noise)
        felt = [s for s, share in zip(solutions, shares, strict=True) if share >= tuning.FELT_MODE]
        findings = {f.kind: f for s in felt for f in (*s.choice.findings, *s.findings)}
        sizes = np.abs(alpha) * np.sqrt(block.products.diagonal())
        errors = sizes * [solution.minimiser.error for solution in solutions]
        dofs = float(len(self) + len(self._problem.free_terms))
        minimiser = Minimiser(
            "series",
            f"the data sets are combinations of {len(self)} POD mode(s), each solved once",
            cache(lambda: alpha @ block.sources),
            alpha @ block.images,
            float(np.linalg.norm(errors) / max(norm, np.linalg.norm(sizes), 1e-300)),
            alpha @ block.states,
            block.strengths / block.strengths.max(),
            len(self),
            dofs,
        )
        spread = self._spread(alpha, [s.spread for s in solutions if s.spread], dofs)
        return Solution(choice, minimiser, spread, tuple(findings.values()), main.prior)

    def _spread(self, alpha: Floats, spreads: list[Spread], dofs: float) -> Spread | None:
        """Var f = Σ αᵢ² Var fᵢ + σ² Σ (fᵢ/sᵢ)², since the modes have independent noise."""
        if not spreads:
            return None
        problem, posterior = self._problem, spreads[0].is_posterior
        sigma = (problem.noise.level or self._noise) / np.sqrt(problem.count) if posterior else 1.0
        responses = sigma * self._block.sources / self._block.strengths[:, None]

        def combined(stds: list[Floats], of_responses: Floats) -> Floats:
            return np.sqrt(alpha**2 @ np.square(stds) + (of_responses**2).sum(axis=0))

        def of_functionals(rows: Floats) -> Floats:
            stds = [spread.of_functionals(rows) for spread in spreads if spread.of_functionals]
            return combined(stds, gram(problem.comm, responses, rows))

        totals = gram(problem.comm, responses, self._integrals)
        return Spread(
            combined([spread.std for spread in spreads], responses),
            combined([spread.totals for spread in spreads], totals),
            dofs,
            is_posterior=posterior,
            of_functionals=of_functionals if all(s.of_functionals for s in spreads) else None,
        )


def _pod(problem: Problem, data: Floats) -> tuple[Floats, Floats]:
    """The unit combinations of data vectors that are their POD modes, and the norms of those."""
    if len(data) <= problem.count:
        mixes, squares, _ = svd(gram(problem.comm, data, data))
        return mixes.T, np.sqrt(squares)
    data = problem.gathered(data)
    directions, squares, _ = svd(data.T @ data)
    mixes = directions.T @ data.T
    return mixes / np.maximum(np.linalg.norm(mixes, axis=1), 1e-300)[:, None], np.sqrt(squares)
