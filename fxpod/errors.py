"""The errors that fxpod raises on purpose, always on every rank at once."""

from typing import Any


def _restored(kind: type[Exception], args: tuple[Any, ...]) -> Exception:
    error = Exception.__new__(kind)
    error.args = args
    return error


class _Portable(Exception):
    """An error that can be pickled, whatever its constructor takes, and so pass between ranks."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (type(self), self.args), vars(self)


class InputError(_Portable, ValueError):
    """Bad input. The message gives the value, the rule and the remedy.

    Args:
        message: One or two sentences, starting in lower case.
        key: The case key at fault, such as ``"elliptic.a"``. The command turns it into the
            case file's name and line.
    """

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class SolverError(_Portable, RuntimeError):
    """A linear solve did not converge, so there is no answer to give."""


class OutOfMemory(SolverError, MemoryError):
    """A solver could not get the memory that it needs. Another try will fare no better."""


class SensorsOutside(InputError):
    """Sensors lie outside the mesh.

    Args:
        indices: Their positions among the points.
        detail: Where the first one is, and where the mesh is.
    """

    def __init__(self, indices: list[int], detail: str) -> None:
        super().__init__(
            f"{detail}. Check the units and the column order, or leave out the "
            f"{len(indices)} outside, of which this is points[{indices[0]}]."
        )
        self.indices, self.detail = indices, detail
