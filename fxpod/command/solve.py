"""`fxpod solve` and `fxpod check`. Everything here is collective."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fxpod.command import interrupts
from fxpod.command.console import Console
from fxpod.command.job import Job
from fxpod.command.verdict import verdict, warnings_by_kind
from fxpod.errors import InputError, SolverError
from fxpod.inputs.casefile.case import CaseFile
from fxpod.manifest import saved_name
from fxpod.outputs.formats import TOTALS
from fxpod.outputs.record import Record
from fxpod.outputs.report import REPORT
from fxpod.outputs.series_tables import SERIES, SeriesForm
from fxpod.outputs.store import Hooks, check_folder, save
from fxpod.parallel import on_root, together
from fxpod.stack import MPI


def solve(comm: MPI.Comm, file: CaseFile, folder: Path, plots: bool, console: Console) -> int:
    """Solve a case and save its results.

    Args:
        comm: The ranks.
        file: The case.
        folder: Where the results go.
        plots: Whether to draw pictures.
        console: Where progress, warnings and the verdict go.

    Returns:
        The exit status.
    """
    job, hooks = Job(comm, file, console), Hooks(console.waiting, interrupts.commit)
    count = len(job.readings.names)
    names = job.readings.names if count > 1 else []
    form = SeriesForm(**file.case.output.model_dump())
    inputs = [*file.inputs, *job.readings.files]
    on_root(comm, lambda: check_folder(folder, inputs, names, plots, hooks, form))
    for warning in job.warnings:
        console.warn(warning)
    records, summaries = job.records(), []
    first = next(records)
    console.stage("writing the results" + " and drawing" * plots)

    def led() -> Iterator[Record]:
        """Rank 0 asks for each record as it can save it, and the others follow."""
        for number in range(count):
            comm.bcast(number > 0)
            current = next(records) if number else first
            summaries.append(current.summary)
            console.progress(f"data set {number + 1} of {count}")
            if number + 1 == count:
                for warning in warnings_by_kind(job.findings, count):
                    console.warn(warning)
            yield current

    with together(comm):
        if comm.rank == 0:
            try:
                notes = save(led(), folder, inputs, plots, names, hooks, form)
            except (InputError, SolverError):
                comm.bcast(None)
                raise
            comm.bcast(None)
            for warning in notes:
                console.warn(warning)
            report = saved_name(folder, REPORT)
            console.say(
                *verdict(
                    summaries, saved_name(folder, SERIES if names else TOTALS), len(job.groups)
                ),
                f"Results{' and pictures' * plots} are in {folder}: open {report}",
            )
        else:
            while (more := comm.bcast(None)) is not None:
                with suppress(InputError, SolverError):  # Rank 0 meets them too, and reports.
                    if more:
                        next(records)
    return comm.bcast(3 if any(summary["converged"] is False for summary in summaries) else 0)


def check(comm: MPI.Comm, file: CaseFile, console: Console) -> int:
    """Do all that `solve` does before it solves, and say what the files hold."""
    job = Job(comm, file, console, tell=True)
    for warning in job.warnings:
        console.warn(warning)
    sets, dofs = len(job.readings.names), job.model.sources.size
    console.say(f"The case is ready: {sets} data set{'s' * (sets > 1)}, {dofs:,} unknowns.")
    return 0
