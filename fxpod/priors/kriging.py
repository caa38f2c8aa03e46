"""The posterior mean under a Matérn prior on the mesh itself: kriging, by conjugate gradients.

The covariance is C = D (S⁻¹M)^(α−1) S⁻¹ D with S = M + ℓ²K. Each factor is a backward-Euler step of
the heat equation with Δt = ℓ². The answer is f = mean + C Fᵀw, where

    (F C Fᵀ + λ) w = y − mean F 1,    wᵀF 1 = 0.

The small problem holds nearly all of F C Fᵀ that is above λ, and is the preconditioner.
"""

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats, Progress
from fxpod.linalg.algebra import Operator
from fxpod.linalg.solvers import Solver, suited
from fxpod.parallel import dots, gram, total
from fxpod.parts import Problem
from fxpod.priors import settings
from fxpod.priors.families import Candidate
from fxpod.priors.splines import Splines


class Kriging:
    """The system for w. Its vectors end in the balances, which rank 0 holds. Collective.

    Args:
        problem: F.
        splines: The space in which the prior was fitted.
        prior: A smooth or a focused prior.
    """

    def __init__(self, problem: Problem, splines: Splines, prior: Candidate) -> None:
        assert prior.length and prior.smoothness
        self._problem, self._comm, self._posterior = problem, problem.comm, prior.posterior
        sources, data = problem.sources, prior.posterior.evidence.data
        self._steps, self._balances, self._split = (
            prior.smoothness,
            data.balances,
            len(problem.rows),
        )
        self._D = sources.inside if prior.envelope is None else splines.prolong(prior.envelope)
        matrix = sources.stiffness.matrix.copy()
        matrix.scale(prior.length**2)
        matrix.axpy(1.0, sources.mass.matrix)
        matrix = sources.regular(Operator(matrix))
        options = suited(matrix, sources.dimension, solves=settings.KRIGING_STEPS)
        self._step = Solver(matrix, "penalty", options, tuning.RIESZ_RTOL, problem.tally)
        self._held = len(data.balances) * (self._comm.rank == 0)
        self._Y, self._even = data.Y, None
        if prior.posterior.evidence.even is not None:
            self._even = self._forward(sources.inside.astype(float))

    def _joined(self, data: Floats, balances: Floats) -> Floats:
        return np.r_[data, balances[: self._held]]

    def _parted(self, w: Floats) -> tuple[Floats, Floats]:
        data, balances = np.split(w, [self._split])
        return data, total(self._comm, np.pad(balances, (0, len(self._balances) - self._held)))

    def _forward(self, f: Floats) -> Floats:
        return self._joined(
            self._problem.forward(f[None])[0], total(self._comm, self._balances @ f)
        )

    def _representer(self, w: Floats) -> Floats:
        """C Fᵀw."""
        data, balances = self._parted(w)
        field = self._step(
            self._D * (self._problem.adjoint(data[None]) + balances @ self._balances)
        )
        for _ in range(self._steps - 1):
            field = self._step(self._problem.sources.mass(field))
        return self._D * field[0]

    def _level(self, w: Floats) -> float:
        if self._even is None:
            return 0.0
        return float(dots(self._comm, w, self._even) / dots(self._comm, self._even, self._even))

    def _without_level(self, w: Floats) -> Floats:
        return w if self._even is None else w - self._level(w) * self._even

    def _precondition(self, w: Floats) -> Floats:
        posterior, (data, balances) = self._posterior, self._parted(w)
        lam, rotation = posterior.weighing.lam, posterior.evidence.rotation
        z = gram(self._comm, data[None], self._Y)[0]
        along = (rotation @ np.r_[z, balances]) @ posterior.U / (posterior.s**2 + lam)
        inner, balances = np.split(posterior.U @ along @ rotation, [len(z)])
        return self._without_level(
            self._joined((data - z @ self._Y) / lam + inner @ self._Y, balances)
        )

    def solve(
        self, data: Floats, tolerance: float, progress: Progress
    ) -> tuple[Floats, float, float]:
        """The whole source, the prior's mean, and the source's estimated relative error in L².

        Args:
            data: The data vector.
            tolerance: The error at which to stop.
            progress: Is told what is going on.
        """
        comm, sources, lam = self._comm, self._problem.sources, self._posterior.weighing.lam
        y = self._joined(data, self._posterior.evidence.data.z[len(self._Y) :])
        residual, level, field = self._without_level(y), self._level(y), np.zeros(sources.owned)
        directions = products = np.zeros((0, len(y)))
        changes = [1.0] * settings.KRIGING_DELAY
        while (error := sum(changes[-settings.KRIGING_DELAY :])) > tolerance:
            if len(directions) == settings.KRIGING_STEPS:
                break
            progress(f"refining the answer on the mesh, step {len(directions) + 1}")
            direction = self._precondition(residual)
            for _ in range(2):  # The system is so ill conditioned that the recurrence would drift.
                direction = direction - total(comm, products @ direction) @ directions
            source = self._representer(direction)
            image = self._forward(source)
            product = self._without_level(image) + lam * direction
            energy = float(dots(comm, direction, product))
            if energy <= 0:  # Nothing is left to fit.
                changes.append(0.0)
                continue
            step, shift = float(dots(comm, direction, residual)) / energy, -self._level(image)
            residual = residual - step * product
            field, level = field + step * source, level + step * shift
            directions = np.vstack([directions, direction / np.sqrt(energy)])
            products = np.vstack([products, product / np.sqrt(energy)])
            change, size = sources.norms(np.array([step * (source + shift), field + level]))
            changes.append(change / size if size else 0.0)
        return (field + level) * sources.inside, level, error
