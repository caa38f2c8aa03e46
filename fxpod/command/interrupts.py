"""Ctrl-C that ends a run promptly, and never between the switch of its results and its verdict.

Python acts on a signal only between bytecodes, and a factorisation holds the interpreter's lock
for minutes, so no handler and no thread can end it. The work is therefore forked, before MPI
starts, and the launched process stays behind to supervise. It passes Ctrl-C on, and if the worker
is still there after a grace, sends SIGALRM, whose default action needs no interpreter. A worker
that is about to replace results calls `commit`, which ignores both.
"""

import ctypes
import os
import resource
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

STATUS = 128 + signal.SIGINT
_PASSED_ON = (signal.SIGINT, signal.SIGALRM, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
_PR_SET_PDEATHSIG = 1


@dataclass
class _State:
    """Signals belong to the process, so this does too.

    Attributes:
        owner: Whether the command is the whole program, and so may fork.
        before: The handlers that `listening` found, while it is in force.
        heard: Whether Ctrl-C came.
    """

    owner: bool = False
    before: dict[signal.Signals, Any] | None = None
    heard: bool = False


_state = _State()


def claim_process() -> None:
    """Declare that the process ends with the command."""
    _state.owner = True


def heard() -> bool:
    """Whether Ctrl-C came. Libraries turn a KeyboardInterrupt into errors of their own."""
    return _state.heard


def commit() -> None:
    """From here on Ctrl-C is too late, and the command runs to its end."""
    for number in _state.before or ():
        signal.signal(number, signal.SIG_IGN)


def resume() -> None:
    """Let Ctrl-C end the command again."""
    if _state.before:
        signal.signal(signal.SIGINT, _interrupt)
        if signal.SIGALRM in _state.before:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)


def _interrupt(*_: object) -> None:
    if not _state.heard:  # A second one must not break into the tidying.
        _state.heard = True
        raise KeyboardInterrupt


@contextmanager
def listening(leads: bool, grace: float, killed: Callable[[], None]) -> Iterator[None]:
    """Raise KeyboardInterrupt in the block at the first Ctrl-C, or failing that kill it.

    Args:
        leads: Whether to raise it. The other ranks go on, so that the first can reach them.
        grace: The seconds from Ctrl-C to the kill.
        killed: Tidies up and reports after a kill, in the supervisor.
    """
    _state.heard = False
    ignored = signal.getsignal(signal.SIGINT) in (signal.SIG_IGN, None)  # As in a background job.
    if ignored or threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = [signal.SIGINT]
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _PASSED_ON)  # Until both have their handlers.
    if _state.owner and "mpi4py.MPI" not in sys.modules:
        supervisor = os.getpid()
        with suppress(BlockingIOError):  # With no process to spare, the work is done here.
            if worker := os.fork():
                _supervise(worker, mask, grace, killed)
            _die_with(supervisor)
            numbers.append(signal.SIGALRM)
    _state.before = {number: signal.getsignal(number) for number in numbers}
    resume()
    if not leads:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        yield
    finally:
        commit()
        if not _state.owner:
            for number, handler in _state.before.items():
                signal.signal(number, handler)
        _state.before = None


def _die_with(supervisor: int) -> None:
    """Have Linux pass SIGKILL on, the one signal that the supervisor cannot."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != supervisor:
        os._exit(STATUS)


def _supervise(worker: int, mask: Any, grace: float, killed: Callable[[], None]) -> None:
    """Pass signals on to the worker, and end as it does. Never returns."""

    def pass_on(number: int, _: object) -> None:
        if number == signal.SIGINT and not _state.heard:
            _state.heard = True
            signal.setitimer(signal.ITIMER_REAL, grace)
        with suppress(ProcessLookupError):
            os.kill(worker, number)

    for number in _PASSED_ON:
        signal.signal(number, pass_on)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # Where it is ignored, the status is lost.
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    status = os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1])
    signal.pthread_sigmask(signal.SIG_BLOCK, _PASSED_ON)
    if status == -signal.SIGALRM and _state.heard:
        killed()
        status = STATUS
    elif status < 0:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # The worker's is the one to keep.
        if status != -signal.SIGKILL:
            signal.signal(-status, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [-status])
        signal.raise_signal(-status)
    os._exit(status)
