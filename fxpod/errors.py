"""The errors that fxpod raises on purpose, always on every rank at once."""


class InputError(ValueError):
    """Bad input. The message gives the value, the rule and the remedy.

    Args:
        message: One or two sentences, starting in lower case.
        key: The case key at fault, such as ``"elliptic.a"``. The command turns it into the
            case file's name and line.
    """

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class SolverError(RuntimeError):
    """A linear solve did not converge, so there is no answer to give."""
