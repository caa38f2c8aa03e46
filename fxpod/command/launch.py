"""Starting the numerical stack, and ending every rank with the right status."""

import errno
import fcntl
import os
import signal
import termios
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from fxpod.command import interrupts
from fxpod.command.console import Console
from fxpod.errors import InputError, SolverError
from fxpod.outputs.switch import tidy

_SIZES = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"
_RANKS = "OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID"
_THREADS = "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"
_GRACE = 1.0  # Seconds that Ctrl-C gives the first rank to end in order.
_PATIENCE = 3.0  # Seconds that a rank waits for the others to fail as it did, or to end the job.
_PETSC_ERR_MEM = 55


def _launched(names: tuple[str, ...], default: int) -> int:
    """A number that an MPI launcher leaves in the environment."""
    return next((int(os.environ[n]) for n in names if os.environ.get(n, "").isdigit()), default)


def is_first() -> bool:
    """Whether this is the first of the launched processes, which is known before MPI starts."""
    return _launched(_RANKS, 0) == 0


def _start() -> Any:
    """Import the stack and return the world's communicator, or say why that cannot be."""
    launched = _launched(_SIZES, 1)
    # Four copies of OpenBLAS load, and each would start a thread for every core in every rank.
    if launched > 1 and not any(name in os.environ for name in _THREADS):
        os.environ.update(dict.fromkeys(_THREADS, "1"))
    try:
        with warnings.catch_warnings():  # mpi4py warns of a foreign launcher, which is met below.
            warnings.filterwarnings("ignore", "suspicious MPI")
            import_module("mpi4py.MPI")
        from fxpod.stack import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"DOLFINx, PETSc, SLEPc or MPI cannot be loaded ({error}). On Linux x86_64, run "
            "pip install dolfinx-solver-real==0.11.0.post0. Elsewhere use conda with fxpod's "
            "environment.yml, or its Docker image."
        ) from None
    # PETSc takes these over, even under nohup, and reports each as a crash.
    for number in (signal.SIGHUP, signal.SIGPIPE, signal.SIGTERM):
        signal.signal(number, signal.getsignal(number) or signal.SIG_DFL)
    if launched > 1 and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"{launched} processes were launched, but each is alone: the launcher belongs to "
            f"another MPI than {MPI.get_vendor()[0]}. Use the mpirun that is beside fxpod."
        )
    return MPI.COMM_WORLD


def run(
    work: Callable[[Any], int],
    console: Console,
    collective: bool = True,
    folder: Path | None = None,
) -> int:
    """Do some work, and turn what goes wrong into one message and an exit status.

    Args:
        work: Takes the world's communicator, and gives the status.
        console: Where errors go.
        collective: Whether to start MPI. If not, the work gets None.
        folder: The results that the work replaces, after `interrupts.commit`.
    """

    def interrupted() -> None:
        if folder is not None and is_first():
            with suppress(OSError):
                tidy(folder)
        console.fail("interrupted." + " Earlier results are as they were." * (folder is not None))

    def killed() -> None:
        interrupted()
        _abort_without_mpi(interrupts.STATUS)

    comm = side = None
    with interrupts.listening(is_first(), _GRACE + _PATIENCE * (not is_first()), killed):
        try:
            try:
                if collective:
                    comm = _start()
                    side = comm.Dup()  # For a roll call that no message of the work can cross.
                status = work(comm)
            finally:
                interrupts.commit()
        except (Exception, KeyboardInterrupt) as error:
            if interrupts.heard() or isinstance(error, KeyboardInterrupt):
                interrupted()
                status, alone = interrupts.STATUS, True
            else:
                status, message = _diagnosis(error)
                # These two are raised on all ranks. Any other may be, or may leave them waiting.
                alone = not isinstance(error, InputError | SolverError) and not _all_arrive(side)
                (Console(True) if alone else console).fail(
                    message or "this is a bug in fxpod. Please report it with the case.",
                    trace="" if message else traceback.format_exc(),
                )
            if alone and comm is not None and comm.size > 1:
                _abort_without_mpi(status)
                comm.Abort(status)  # Under any other launcher.
        if side is not None:
            side.Free()
    return status


def _wait_until_heard() -> None:
    """Let the launcher read our last words from its pipe. An abort would discard them."""
    deadline = time.monotonic() + _PATIENCE
    with suppress(OSError):
        while any(fcntl.ioctl(2, termios.FIONREAD, bytes(4))) and time.monotonic() < deadline:
            time.sleep(0.01)
    time.sleep(0.1)  # For it to pass them on.


def _abort_without_mpi(status: int) -> None:
    """Send MPICH's launcher what MPI_Abort would. It reports a rank that just leaves as a crash."""
    if _launched(_SIZES, 1) > 1:
        _wait_until_heard()
    if (launcher := _launched(("PMI_FD",), -1)) >= 0:
        with suppress(OSError):
            os.write(launcher, f"cmd=abort exitcode={status}\n".encode())
            time.sleep(_GRACE)


def _diagnosis(error: BaseException) -> tuple[int, str | None]:
    """The exit status for an error, and its message unless it is a bug."""
    if isinstance(error, InputError | SolverError):
        return 2 if isinstance(error, InputError | MemoryError) else 1, str(error)
    codes = getattr(error, "errno", None), getattr(error, "ierr", None)
    if isinstance(error, MemoryError) and str(error).endswith("."):  # It has its own remedy.
        return 2, str(error)
    if isinstance(error, MemoryError) or codes[0] == errno.ENOMEM or codes[1] == _PETSC_ERR_MEM:
        return 2, "out of memory. Use fewer cells, or more machines."
    if isinstance(error, OSError):
        place = f" on {error.filename}" if error.filename else ""
        return 2, (
            f"the system refused an operation{place}: {error.strerror or error}. Check the path "
            "and its permissions, the free space, and the limits that ulimit -a lists."
        )
    return 1, None


def _all_arrive(comm: Any) -> bool:
    """Whether every rank calls this soon. If not, the lowest that does gives up first."""
    if comm is None:
        return True
    request = comm.Ibarrier()
    deadline = time.monotonic() + _PATIENCE * (1 + comm.rank / comm.size)
    while not (arrived := request.Test()) and time.monotonic() < deadline:
        time.sleep(0.01)
    return arrived
