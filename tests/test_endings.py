"""How the command ends when it is stopped, kept waiting, or failed by the system."""

import errno
import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress

import pytest
from support import BIN, ROOT, call, contents, results, run

from fxpod.command.console import Console
from fxpod.outputs import store
from fxpod.outputs.switch import staging
from fxpod.stack import PETSc

CASE = """domain = { box = [[0, 1], [0, 1]], cells = 8 }
data = { file = "readings.csv", values = ["a", "b"] }
solve.lambda = 2e-4
[elliptic]"""
# Like a factorisation, this holds the interpreter's lock and outlasts any signal. It comes while
# the second data set is being saved, so that there is something to tidy.
STUCK = """import ctypes, os, sys
from fxpod.command.console import Console
def stuck(_, text):
    if text.startswith("data set 2"):
        mutex, lock = ctypes.create_string_buffer(128), ctypes.PyDLL(None).pthread_mutex_lock
        lock(mutex)
        print("stuck", file=sys.stderr, flush=True)
        lock(mutex)
Console.progress = stuck
"""
MAIN = "\nimport fxpod.cli\nfxpod.cli.main()"


@pytest.fixture
def case(tmp_path):
    """A case of two data sets that has been solved once."""
    (tmp_path / "case.toml").write_text(CASE)
    (tmp_path / "readings.csv").write_text("x,y,a,b\n0.2,0.3,1,2\n0.7,0.4,2,1\n0.5,0.8,1.5,3\n")
    assert call("solve", tmp_path / "case.toml", "--no-plots").returncode == 0
    return tmp_path / "case.toml"


@contextmanager
def stuck(case, ranks=1):
    words = [BIN / "mpirun", "-n", "2"] * (ranks > 1) + [sys.executable, "-c", STUCK + MAIN]
    with subprocess.Popen(
        [*words, "solve", case, "--no-plots", "--set=solve.lambda=1"],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env={**os.environ, "PYTHONPATH": str(ROOT)},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A shell may ignore it.
    ) as process:
        try:
            assert "stuck\n" in process.stderr
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)


@pytest.mark.parametrize("ranks", [1, 2])
def test_ctrl_c_ends_compiled_code_and_leaves_nothing_behind(case, ranks):
    before = contents(case.parent), set(case.parent.rglob("*"))
    with stuck(case, ranks) as process:
        os.killpg(process.pid, signal.SIGINT)  # As a terminal does.
        said = process.communicate(timeout=60)[1]
    assert process.returncode == 130, said
    assert said == "error: interrupted. Earlier results are as they were.\n"
    assert (contents(case.parent), set(case.parent.rglob("*"))) == before


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_kill_leaves_no_worker_running(case, number):
    if number == signal.SIGKILL and sys.platform != "linux":
        pytest.skip("only Linux tells a process of its parent's death")
    with stuck(case) as process:
        process.send_signal(number)
        process.communicate(timeout=60)  # The pipes close with the last process that has them.
    assert process.returncode == -number


@pytest.fixture
def keyboard():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.mark.parametrize(
    ("step", "status", "lam"), [("_left_behind", 130, 2e-4), ("switch", 0, 1.0)]
)
def test_ctrl_c_beside_the_switch_tells_the_truth(case, keyboard, monkeypatch, step, status, lam):
    original, folder = getattr(store, step), case.parent / "results"
    before = set(folder.rglob("*"))

    def then_ctrl_c(*arguments):
        value = original(*arguments)
        signal.raise_signal(signal.SIGINT)
        return value

    monkeypatch.setattr(store, step, then_ctrl_c)
    done = call("solve", case, "--no-plots", "--set=solve.lambda=1")
    assert (done.returncode, results(folder / "a")[0]["lambda"]) == (status, lam)
    assert ("as they were" in done.stderr) == (status == 130) != ("Results are" in done.stdout)
    assert set(folder.rglob("*")) == before and not any(map(os.path.islink, before))


def test_ctrl_c_that_a_library_disguises_is_no_bug(case, keyboard, monkeypatch):
    def disguise(*_):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        raise RuntimeError("error code 101")

    monkeypatch.setattr("fxpod.command.setup.build_model", disguise)
    done = call("check", case)
    assert done.returncode == 130 and done.stderr.endswith("...\nerror: interrupted.\n")


def test_a_run_says_that_it_waits_for_another(case, monkeypatch):
    held, told, stage = threading.Event(), threading.Event(), Console.stage

    def other_run():
        with staging(case.parent / "results"):
            held.set()
            told.wait(60)

    def listen(console, text):
        stage(console, text)
        if text.startswith("waiting"):
            told.set()

    monkeypatch.setattr(Console, "stage", listen)
    threading.Thread(target=other_run).start()
    assert held.wait(60)
    done = call("solve", case, "--no-plots")
    assert done.returncode == 0 and done.stderr.count("waiting for another run") == 1


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (OSError(errno.EMFILE, "Too many open files", "a.so"), "on a.so: Too many open files"),
        (OSError(errno.ENOMEM, "Cannot allocate memory"), "out of memory"),
        (MemoryError("std::bad_alloc"), "out of memory"),
        (MemoryError("MUMPS needs 9 GB. Use fewer cells."), "error: MUMPS needs 9 GB."),
        (PETSc.Error(55), "out of memory"),
    ],
)
def test_the_systems_failures_are_no_bugs(case, monkeypatch, error, message):
    def fail(*_):
        raise error

    monkeypatch.setattr("fxpod.command.setup.build_model", fail)
    done = call("solve", case, "--quiet")
    assert done.returncode == 2 and message in done.stderr and done.stderr.count("\n") == 1


@pytest.mark.parametrize("failing", [[0, 1], [1]])
def test_lack_of_memory_is_said_once_whichever_ranks_meet_it(case, failing):
    code = f"""from fxpod.command import setup
def fail(*_): raise MemoryError
if setup.MPI.COMM_WORLD.rank in {failing}: setup.build_model = fail"""
    done = run(sys.executable, "-c", code + MAIN, "solve", case, "--quiet", ranks=2)
    assert done.returncode == 2 and done.stderr.count("error: out of memory") == 1, done
    assert len(done.stderr.splitlines()) == 1


@pytest.mark.skipif(not os.access("/dev/full", os.W_OK), reason="there is no /dev/full")
def test_a_full_standard_output_does_not_undo_a_run(monkeypatch, capsys):
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:  # noqa: PTH123
        patch.setattr(sys, "stdout", full)
        Console(True).say("Solved")
    assert "standard output cannot be written (No space" in capsys.readouterr().err
