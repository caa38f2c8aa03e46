"""Refusing a mesh that the machines could not solve on, before it is made."""

from dataclasses import dataclass

from fxpod import limits
from fxpod.errors import InputError


class TooLarge(InputError):
    """A mesh is past a limit."""


@dataclass(frozen=True)
class Capacity:
    """The bytes that all the machines have, and the degree of the elements that must fit."""

    memory: float
    degree: int = 1

    def check(self, cells: float, vertices: float, dim: int, key: str, remedy: str) -> None:
        """Refuse a mesh with so many cells and vertices if it is too large."""
        if cells > limits.CELLS:
            raise TooLarge(
                f"{cells:,.0f} cells exceed the limit of {limits.CELLS:,}. {remedy}", key
            )
        unknowns, each = vertices * self.degree**dim, limits.BYTES_AN_UNKNOWN[dim]
        if unknowns * each > self.memory:
            raise TooLarge(
                f"about {unknowns:,.0f} unknowns need about {1e-9 * unknowns * each:.3g} GB, and "
                f"the {1e-9 * self.memory:.3g} GB here hold {self.memory / each:,.0f}. {remedy}"
                + " Degree 1 needs fewer unknowns."
                * (self.degree > 1),
                key,
            )
