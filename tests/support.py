"""Running commands from tests, and finding the data that other people made."""

import io
import json
import os
import signal
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from ctypes.util import find_library
from pathlib import Path

import numpy as np
import pytest

from fxpod import tuning
from fxpod.cli import main

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent


def shared(name):
    """The path of a file of third-party data, which the repository does not hold."""
    path = Path(os.environ.get("FXPOD_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"{name} is third-party data: set FXPOD_DATA to the folder that holds it")
    return path


def need_gmsh():
    try:
        import gmsh
    except (ImportError, OSError) as error:
        pytest.skip(f"Gmsh does not load ({error}): see docs/install.md")
    return gmsh


needs_egl = pytest.mark.skipif(
    not find_library("EGL"), reason="PyVista needs EGL to draw: see docs/install.md"
)


def run(*command, ranks=1, timeout=120, env=None, cwd=None):
    """Run a command, under mpirun for several ranks. A hang fails and leaves no process."""
    launcher = [BIN / "mpirun", "-n", ranks] if ranks > 1 else []
    words = [str(word) for word in (*launcher, *command)]
    paths = os.pathsep.join([str(ROOT / "tests"), str(ROOT)])
    with subprocess.Popen(
        words,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        cwd=cwd,
        env={**os.environ, "PYTHONPATH": paths, **(env or {})},
        start_new_session=True,
    ) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGTERM)
            pytest.fail(f"no end after {timeout} s: {' '.join(words)}")
    return subprocess.CompletedProcess(words, process.returncode, out, err)


def fxpod(*arguments, **options):
    return run(BIN / "fxpod", *arguments, **options)


def call(*arguments):
    """Run the command in this process, and so on the ranks of this job, which saves its launch."""
    words, out, err = [str(word) for word in arguments], io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as end:
        main(words)
    return subprocess.CompletedProcess(words, end.value.code, out.getvalue(), err.getvalue())


def results(folder):
    """The summary in a folder of results, and its tables of the source and of the sensors."""
    source, sensors = (
        np.genfromtxt(folder / name, delimiter=",", names=True)
        for name in ("source.csv", "sensors.csv")
    )
    return json.loads((folder / "summary.json").read_text("utf-8")), source, sensors


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def on_ranks(ranks, function, *arguments, timeout=120):
    """Call a test module's function on every rank of a new MPI job, and fail if any rank does."""
    module, name = function.__module__, function.__name__
    code = f"import {module}; {module}.{name}(*{arguments!r})"
    done = run(sys.executable, "-m", "mpi4py", "-c", code, ranks=ranks, timeout=timeout)
    assert done.returncode == 0, done.stderr
    return done.stdout


def never_factor(patch):
    """Make the optimality system take multigrid on any mesh, as it does on a large 3D one."""
    for sizes in (
        "COUPLED_FACTOR",
        "COUPLED_FACTOR_ONCE",
        "COUPLED_REFACTOR",
        "FACTOR_AS_LAST_RESORT",
    ):
        patch.setattr(tuning, sizes, {1: 0, 2: 0, 3: 0})
