"""The command line. Numerical code is imported only by the command that needs it."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from cyclopts import App, CycloptsError, Parameter

from fxpod import __version__
from fxpod.command import interrupts
from fxpod.command.console import Console
from fxpod.command.launch import is_first, run
from fxpod.errors import InputError

Output = Annotated[Path | None, Parameter(name=["--output", "-o"])]
Overrides = Annotated[list[str] | None, Parameter(name="--set", json_list=False)]


def _version() -> str:
    try:
        from fxpod.stack import versions
    except (ImportError, RuntimeError, InputError) as error:
        return f"fxpod {__version__}\nDOLFINx cannot be used: {error}"
    return "\n".join(f"{name} {version}" for name, version in versions().items())


app = App(
    name="fxpod",
    help="Recover the source behind noisy readings.",
    version=_version,
    version_format="plaintext",
    default_parameter=Parameter(negative=(), show_default=False),
)


def _with_case(
    path: Path,
    overrides: list[str] | None,
    quiet: bool,
    work: Callable[[Any, Any, Console], int],
    folder: Path | None = None,
) -> int:
    """Run some work on a case. An error about a key gets the case's name and line.

    Args:
        path: The case file.
        overrides: The values of --set.
        quiet: Whether to print only warnings and errors.
        work: Takes the communicator, the checked case and the console, and gives the status.
        folder: The results that the work replaces, if any.
    """
    console = Console(is_first(), quiet)

    def located(comm: Any) -> int:
        from fxpod.command.setup import load_case
        from fxpod.command.vocabulary import in_case_terms

        file = load_case(comm, path, overrides or ())
        try:
            return work(comm, file, console)
        except InputError as error:
            where = "" if error.key is None else f"{file.locate(error.key)}: "
            raise InputError(where + in_case_terms(str(error))) from None

    return run(located, console, folder=folder)


@app.command
def solve(
    case: Path,
    /,
    *,
    output: Output = None,
    overrides: Overrides = None,
    no_plots: bool = False,
    quiet: bool = False,
) -> int:
    """Recover the source, and write it with its pictures and a report.

    Args:
        case: The case file.
        output: The folder for the results. By default results/ beside a case.toml, and
            NAME-results/ beside any other NAME.toml.
        overrides: Change a key, as in solve.lambda=1e-7. May be repeated.
        no_plots: Draw no pictures.
        quiet: Print only warnings and errors.
    """
    folder = output or case.parent / ("results" if case.stem == "case" else f"{case.stem}-results")

    def work(comm: Any, file: Any, console: Console) -> int:
        from fxpod.command.solve import solve

        return solve(comm, file, folder, not no_plots, console)

    return _with_case(case, overrides, quiet, work, folder)


@app.command
def check(case: Path, /, *, overrides: Overrides = None) -> int:
    """Read everything, list the mesh's groups and the table's columns, and solve nothing.

    Args:
        case: The case file.
        overrides: Change a key, as in data.values=level. May be repeated.
    """

    def work(comm: Any, file: Any, console: Console) -> int:
        from fxpod.command.solve import check

        return check(comm, file, console)

    return _with_case(case, overrides, False, work)


@app.command
def simulate(
    case: Path, /, *, output: Output = None, overrides: Overrides = None, quiet: bool = False
) -> int:
    """Turn the case's known source into a table of noisy readings.

    Args:
        case: The case file, with a simulate.source.
        output: The table to write, which must not exist. By default the case's data.file.
        overrides: Change a key, as in simulate.noise=0.05. May be repeated.
        quiet: Print only warnings and errors.
    """

    def work(comm: Any, file: Any, console: Console) -> int:
        from fxpod.command.simulate import simulate

        return simulate(comm, file, output, console)

    return _with_case(case, overrides, quiet, work)


@app.command
def init(folder: Path, /) -> int:
    """Write a commented case with sample readings, ready to solve.

    Args:
        folder: Where they go.
    """
    console = Console(is_first())

    def work(comm: Any) -> int:
        from fxpod.command.simulate import init

        return init(comm, folder, console)

    return run(work, console)


@app.command
def plot(
    folder: Path,
    /,
    *,
    show: bool = False,
    compare: str | None = None,
    every: Annotated[bool, Parameter(name="--all")] = False,
) -> int:
    """Draw the pictures and the report of saved results again.

    Args:
        folder: The results, or one data set's folder in them.
        show: Open an interactive window instead.
        compare: A known source, as a formula in x, y and z, to set beside the recovered one.
        every: Draw every data set of a series, however long it is.
    """
    console = Console(is_first())

    def work(_: None) -> int:
        from fxpod.command.plot import plot

        return plot(folder, show, compare, every, console) if is_first() else 0

    return run(work, console, collective=False, folder=None if show else folder)


def main(words: list[str] | None = None) -> None:
    """Run the command with these arguments, or as the program with those of the process."""
    if words is None:
        interrupts.claim_process()
    try:
        status = app(words, exit_on_error=False, print_error=False, result_action="return_value")
    except CycloptsError as error:
        Console(is_first()).fail(f"{error} See fxpod --help.")
        status = 2
    sys.exit(status)
