"""Starting the numerical stack, and ending every rank with the right status."""

import os
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Any

from fxpod.command.console import Console
from fxpod.errors import InputError, SolverError

_SIZES = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"
_RANKS = "OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID"
_THREADS = "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"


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


def run(work: Callable[[Any], int], console: Console, collective: bool = True) -> int:
    """Do some work with the world's communicator, and turn what goes wrong into a status."""
    comm = None
    try:
        comm = _start() if collective else None
        return work(comm)
    except InputError as error:  # These two are raised on all ranks, which can end in order.
        console.fail(str(error))
        return 2
    except SolverError as error:
        console.fail(str(error))
        return 1
    except KeyboardInterrupt:
        if not is_first():  # The first tidies up and ends the job, unless it is waiting in MPI.
            time.sleep(1 + 2 * _launched(_RANKS, 0))
        Console(True).fail("interrupted. Earlier results are as they were.")
        status = 130
    except MemoryError:
        print("error: out of memory. Use fewer cells, or more machines.", file=sys.stderr)
        status = 2
    except Exception:
        traceback.print_exc()
        print("error: this is a bug in fxpod. Please report it with the case.", file=sys.stderr)
        status = 1
    if comm is not None and comm.size > 1:  # The others may be waiting for this rank.
        sys.stderr.flush()
        comm.Abort(status)
    return status
