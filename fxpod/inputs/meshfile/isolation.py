"""Running a reader in a process of its own, since VTK's can crash on a damaged file."""

import os
import pickle
import resource
import signal
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from fxpod.errors import InputError
from fxpod.inputs.meshfile.data import RawMesh

# PETSc answers these with MPI_Abort, which would end the parent too.
FATAL = [signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGABRT]
FATAL += [signal.SIGPIPE, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGINT]


def isolated(reader: Callable[[Path], RawMesh], path: Path) -> RawMesh:
    """What a reader returns or raises. It must not use MPI.

    The process is forked, as a new interpreter would take a second to load the libraries again.
    """
    source, sink = os.pipe()
    with os.fdopen(source, "rb") as answers, os.fdopen(sink, "wb") as pipe:
        with warnings.catch_warnings(action="ignore"):  # Of MPI's and BLAS's idle threads.
            child = os.fork()
        if not child:
            try:
                answers.close()
                _answer(reader, path, pipe)
                os._exit(0)
            finally:
                os._exit(1)
        pipe.close()
        try:
            answer = answers.read()
        except BaseException:
            os.kill(child, signal.SIGKILL)
            raise
        finally:
            _, status = os.waitpid(child, 0)
    if status:
        raise InputError(
            "the sizes that it announces do not fit its arrays, or exceed the memory, and its "
            "reader crashed. Check that the file is whole, or export it again."
        )
    if isinstance(result := pickle.loads(answer), Exception):
        raise result
    return result


def _answer(reader: Callable[[Path], RawMesh], path: Path, pipe: BinaryIO) -> None:
    for number in FATAL:
        signal.signal(number, signal.SIG_DFL)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    for stream in (1, 2):  # C libraries print their complaints.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    result: RawMesh | Exception
    try:
        result = reader(path)
    except Exception as error:
        result = error
    pickle.dump(result, pipe)
    pipe.flush()
