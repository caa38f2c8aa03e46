"""The linear map from a source to whitened readings, composed from its parts."""

from functools import cached_property

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.linalg.algebra import Operator
from fxpod.parallel import dots, gram, total
from fxpod.parts.equation import Equation
from fxpod.parts.noise import Noise
from fxpod.parts.observation import Observation
from fxpod.parts.penalties import QuadraticPenalty
from fxpod.parts.repeats import Repeats


class Problem:
    """F = Π W B A⁻¹ C. Every method is collective, and takes blocks with a vector in each row.

    Π removes from the data what the null space of A can fit, since that is fitted with no penalty.
    Without a null space it is the identity.

    Args:
        equation: A, with the space of sources whose load is C.
        observation: B.
        noise: Sets W.

    Attributes:
        rows: The numbers of the readings that this rank holds.
        count: The number of all readings.
        scale: The diagonal of W at those rows.
        free_terms: Orthonormal data vectors that span what Π removes.
        repeats: Which rows of F are the same, or zero.
    """

    def __init__(self, equation: Equation, observation: Observation, noise: Noise) -> None:
        self.equation, self.observation, self.noise = equation, observation, noise
        self.sources, self.comm, self.tally = equation.sources, equation.comm, equation.tally
        self.rows, self.count = observation.rows, len(observation.positions)
        self.scale = noise.whitening[self.rows]
        states = equation.generic_states(np.random.default_rng(self.comm.rank), 2)
        self.repeats = Repeats(
            self.gathered(observation.B(states)), noise.weights, equation.accuracy
        )
        if not self.repeats.places:
            raise equation.nothing_seen()
        self._set_free_terms(self.scale * observation.B(equation.null_space))

    def _set_free_terms(self, seen: Floats) -> None:
        """Factor the images of the null space as R · free_terms."""
        self._R, self.free_terms = np.zeros((0, 0)), seen
        if not len(seen):
            return
        products = gram(self.comm, seen, seen)
        lengths = np.sqrt(products.diagonal())
        typical = np.sqrt(self.norm_of_rows**2 / self.count)
        if (lengths <= 1e-9 * typical).any() or (
            np.linalg.eigvalsh(products / np.outer(lengths, lengths))[0] < 1e-12
        ):
            raise InputError(
                "a separate piece of the mesh has no fixed value, no exchange, c = 0 and no "
                "sensor, so nothing sets its level. Give it a condition, or a sensor of u itself.",
                "elliptic.boundary",
            )
        self._R = np.linalg.cholesky(products)
        self.free_terms = np.linalg.solve(self._R, seen)

    @cached_property
    def norm_of_rows(self) -> float:
        """The Frobenius norm of W B, which is of order one for point sensors."""
        return float(self.whitened.matrix.norm())

    @cached_property
    def whitened(self) -> Operator:
        """W B as one matrix."""
        B = self.observation.B
        return B.scaled(self.scale, np.ones(B.matrix.getLocalSize()[1]))

    def gathered(self, data: Floats) -> Floats:
        """All ranks' entries of data vectors, in the order of the readings."""
        whole = np.zeros((*data.shape[:-1], self.count))
        whole[..., self.rows] = data
        return total(self.comm, whole)

    @cached_property
    def baseline(self) -> Floats:
        """What this rank's sensors would read with no unknown source."""
        return self.observation.B(self.equation.known_state()[None])[0]

    @cached_property
    def baselines(self) -> Floats:
        """The same for all sensors."""
        return self.gathered(self.baseline)

    def without_free_terms(self, data: Floats) -> Floats:
        """Π y."""
        if not len(self.free_terms):
            return data
        return data - gram(self.comm, data, self.free_terms) @ self.free_terms

    def read(self, states: Floats) -> Floats:
        """Π W B u."""
        return self.without_free_terms(self.scale * self.observation.B(states))

    def drive(self, data: Floats) -> Floats:
        """Bᵀ W Π y: the load of the adjoint equation."""
        return self.observation.B.transposed(self.scale * self.without_free_terms(data))

    def states(self, sources: Floats) -> Floats:
        """A⁻¹ C f."""
        return self.equation.solve(self.sources.load(self.equation.balanced(sources)))

    def adjoint_states(self, data: Floats) -> Floats:
        """The p for which Fᵀy = Cᵀp."""
        return self.equation.balanced_adjoint(self.equation.solve_adjoint(self.drive(data)))

    def forward(self, sources: Floats) -> Floats:
        """F f."""
        return self.read(self.states(sources))

    def adjoint(self, data: Floats) -> Floats:
        """Fᵀ y."""
        return self.sources.load.transposed(self.adjoint_states(data))

    def representers(self, data: Floats, penalty: QuadraticPenalty) -> Floats:
        """The sources g that balance, and have gᵀP f = yᵀF f for every f that does."""
        sources = penalty.representers(self.adjoint_states(data))
        constraints = self.equation.constraints
        if not len(constraints):
            return sources
        normals = penalty.solve(constraints)
        excess = gram(self.comm, constraints, sources)
        return sources - np.linalg.solve(gram(self.comm, constraints, normals), excess).T @ normals

    @cached_property
    def norm_squared(self) -> float:
        """A guess at ‖F‖², which has the unit of λ and is the same on any number of ranks."""
        response = self.equation.largest_response()
        if response is not None and self.observation.is_pointwise:
            return response**2 / self.sources.measure
        # One step of the power method, from noise that belongs to the readings' rows.
        noise = np.random.default_rng(0).normal(1.0, size=self.count)[None, self.rows]
        source = self.sources.representers(self.adjoint_states(noise))
        image = self.forward(source)
        return float(dots(self.comm, image, image)[0] / self.sources.norms(source)[0] ** 2)

    def state(self, source: Floats, readings: Floats, known: Floats | None) -> Floats | None:
        """The whole field of a source, or None if the equation has none on the mesh.

        Args:
            source: f, without the equation's balance.
            readings: All readings, which set the level on each floating piece.
            known: A⁻¹ C f, if a method met it on the way.
        """
        equation = self.equation
        if not equation.has_field:
            return None
        state = equation.known_state() + (self.states(source[None])[0] if known is None else known)
        if not len(self.free_terms):
            return state
        misfit = self.scale * (readings[self.rows] - self.observation.B(state[None])[0])
        shifts = np.linalg.solve(self._R.T, total(self.comm, self.free_terms @ misfit))
        return state + shifts @ equation.null_space

    def levels(self, state: Floats | None) -> list[float]:
        """The mean of the state on each piece of the mesh where the readings fixed it."""
        if state is None or not len(self.free_terms):
            return []
        weights = (self.equation.null_space != 0) * self.sources.whole
        means = total(self.comm, weights @ state) / total(self.comm, weights.sum(axis=1))
        return sorted(means.tolist())
