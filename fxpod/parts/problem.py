"""The linear map from a source to whitened readings, composed from its parts."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from fxpod import tuning
from fxpod.arrays import Bools, Floats
from fxpod.errors import InputError
from fxpod.linalg.algebra import Operator, from_csr
from fxpod.parallel import dots, gram, total
from fxpod.parts.equation import Equation
from fxpod.parts.noise import Noise
from fxpod.parts.observation import Observation
from fxpod.parts.penalties import QuadraticPenalty
from fxpod.parts.repeats import Repeats


class Problem:
    """F = Π W B A⁻¹ C. Every method is collective, and takes blocks with a vector in each row.

    Π removes from the data what is fitted with no penalty: the images of the null space of A, and
    any further terms, such as an offset. Without either it is the identity.

    Args:
        equation: A, with the space of sources whose load is C.
        observation: B.
        noise: Sets W.
        terms: What each further term adds to all readings, for a coefficient of one.

    Attributes:
        rows: The numbers of the readings that this rank holds.
        count: The number of all readings.
        scale: The diagonal of W at those rows.
        free_terms: Orthonormal data vectors that span what Π removes, the null space's first.
        repeats: Which rows of F are the same, or zero.
    """

    def __init__(
        self,
        equation: Equation,
        observation: Observation,
        noise: Noise,
        terms: Mapping[str, Floats] | None = None,
    ) -> None:
        self.equation, self.observation, self.noise = equation, observation, noise
        self.sources, self.comm, self.tally = equation.sources, equation.comm, equation.tally
        self.rows, self.count = observation.rows, len(observation.positions)
        self.scale = noise.whitening[self.rows]
        self.terms = dict(terms or {})
        self._term_rows = np.reshape(list(self.terms.values()), (len(self.terms), self.count))
        states = equation.generic_states(np.random.default_rng(self.comm.rank), 2)
        fingerprints = self.gathered(observation.B(states))
        self.repeats = Repeats(fingerprints, noise.weights, equation.accuracy)
        if not self.repeats.places:
            raise equation.nothing_seen()
        self._set_free_terms(self.scale * observation.B(equation.null_space))
        if self.terms:
            self._add_terms()
            # Readings at one place are no repeats if a term differs between them, as a drift does.
            sizes = np.abs(fingerprints).max() / np.abs(self._term_rows).max(axis=1)
            mix = np.random.default_rng(0).normal(size=(2, len(sizes))) * sizes
            self.repeats = Repeats(
                fingerprints + mix @ self._term_rows, noise.weights, equation.accuracy
            )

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
                "a separate piece of the mesh has no condition that fixes u, and no "
                "sensor, so nothing sets its level. Give it a condition, or a sensor of u itself.",
                "elliptic.boundary",
            )
        self._R = np.linalg.cholesky(products)
        self.free_terms = np.linalg.solve(self._R, seen)

    def _add_terms(self) -> None:
        """Extend that factorisation by Gram–Schmidt, and refuse a term that adds nothing."""
        names = ["the free level of u"] * len(self.free_terms)
        for name, row in zip(self.terms, self.scale * self._term_rows[:, self.rows], strict=True):
            rest = self.without_free_terms(self.without_free_terms(row[None]))
            along = total(self.comm, self.free_terms @ row)
            length = float(np.sqrt(dots(self.comm, rest, rest)[0]))
            if length <= tuning.SAME_TERM * np.linalg.norm(along):
                shares = np.linalg.solve(self._R.T, along) * np.linalg.norm(self._R, axis=1)
                felt = np.abs(shares) > tuning.SAME_TERM * np.abs(shares).max(initial=0)
                others = " and ".join(dict.fromkeys(np.array(names, dtype=str)[felt]))
                fault = f"repeats {others}" if others else "is zero"
                raise InputError(
                    f"the term {name} {fault} at these sensors, so the readings cannot determine "
                    "it. Remove it.",
                    f"data.terms.{name}",
                )
            names.append(f"the term {name}")
            self._R = np.vstack([np.pad(self._R, ((0, 0), (0, 1))), np.r_[along, length]])
            self.free_terms = np.vstack([self.free_terms, rest / length])

    @cached_property
    def without_terms(self) -> "Problem":
        """The problem in which only the null space of A is free."""
        return Problem(self.equation, self.observation, self.noise)

    def only(self, kept: Bools) -> "Problem":
        """The problem with some of the readings, given as a mask of all."""
        whole, here = self.observation, kept[self.rows]
        B = from_csr(whole.B.csr()[here], whole.B.matrix.getLocalSize()[1], self.comm)
        rows = (np.cumsum(kept) - 1)[self.rows[here]]
        observation = replace(whole, B=Operator(B), rows=rows, positions=whole.positions[kept])
        terms = {name: row[kept] for name, row in self.terms.items()}
        return Problem(self.equation, observation, self.noise.only(kept), terms)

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
        state, null = self.effect(source, known), equation.null_space
        if not len(null):
            return state
        return state + self.free_coefficients(readings, state)[: len(null)] @ null

    def effect(self, source: Floats, known: Floats | None) -> Floats:
        """The state of a source and the known loads, at any level. `known` is as for `state`."""
        caused = self.states(source[None])[0] if known is None else known
        return self.equation.known_state() + caused

    def free_coefficients(self, readings: Floats, state: Floats) -> Floats:
        """The multiples of the null space and of the terms that best fit what a state leaves."""
        misfit = self.scale * (readings[self.rows] - self.observation.B(state[None])[0])
        return np.linalg.solve(self._R.T, total(self.comm, self.free_terms @ misfit))

    def readings_of(self, state: Floats, coefficients: Floats) -> Floats:
        """What all sensors read of a state, with these `free_coefficients` added."""
        shifts, values = np.split(coefficients, [len(self.equation.null_space)])
        shifted = state + shifts @ self.equation.null_space
        return self.gathered(self.observation.B(shifted[None])[0]) + values @ self._term_rows

    def free_weights(self, combinations: Floats) -> Floats:
        """For each combination of the free coefficients, the same in terms of `free_terms`."""
        return np.linalg.solve(self._R, combinations.T).T

    @cached_property
    def effects_on_free_terms(self) -> Floats:
        """The functionals of the source that Π removes: `free_terms` times W B A⁻¹ C."""
        loads = self.observation.B.transposed(self.scale * self.free_terms)
        return functionals(self.equation, loads)

    def levels(self, state: Floats | None) -> list[float]:
        """The mean of the state on each piece of the mesh where the readings fixed it."""
        if state is None or not len(self.equation.null_space):
            return []
        weights = (self.equation.null_space != 0) * self.sources.whole
        means = total(self.comm, weights @ state) / total(self.comm, weights.sum(axis=1))
        return sorted(means.tolist())


def functionals(equation: Equation, loads: Floats) -> Floats:
    """CᵀA⁻ᵀb: the functionals of a source that give bᵀu, for its state u. Collective.

    Where A has a null space, only their combinations that ignore the level of u have a meaning.
    """
    states = equation.balanced_adjoint(equation.solve_adjoint(loads))
    return equation.sources.load.transposed(states)
