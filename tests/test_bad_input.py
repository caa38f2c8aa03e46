"""Bad input and bad surroundings: one message, the right status, no hang, and nothing lost."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import BIN, ROOT, call, contents, fxpod, on_ranks, run

from fxpod import limits
from fxpod.parallel import on_root
from fxpod.stack import MPI

COMM = MPI.COMM_WORLD
BOX = "box = [[0, 1], [0, 1]]\ncells = 8"
CUBE = "box = [[0, 1], [0, 1], [0, 1]]\ncells ="
MODEL = "[elliptic]\na = 1"
CASE = f'[domain]\n{BOX}\n{MODEL}\n[data]\nfile = "good.csv"\n[solve]\nlambda = 2e-4\n'
PLATE = f'mesh = "{ROOT / "meshes" / "plate.msh"}"\n'
ROWS = "x,y,value\n0.2,0.3,1\n0.7,0.4,2\n0.5,0.8,1.5\n"
FILES = {
    "good.csv": ROWS,
    "outside.csv": ROWS + "1.5,0.5,1\n",
    "text.csv": ROWS + "0.1,0.1,high\n0.3,0.3,1\n",
    "gap.csv": ROWS + "0.1,0.1,\n",
    "empty.csv": "",
    "crossed.csv": "x,y\n0,0\n1,1\n1,0\n0,1\n",
    "triangle.csv": "x,y\n0,0\n1,0\n0,1\n",
    "matrix.csv": ("1," * 80 + "1\n") * 3,
    "cut.msh": "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 4",
}


def boundary(*lines):
    return "a = 1", "\n".join(["a = 1", "[[elliptic.boundary]]", *lines])


def source(line):
    return "[solve]", f"[source]\n{line}\n[solve]"


# What to replace in the case, with what, and how the message must read.
FAULTS = [
    ("cells", "cels", "line 3, domain.cels: unknown key. Did you mean cells"),
    ("a = 1", "a = 1 +", "line 5: .* not valid TOML"),
    ("a = 1", "a = 0", "line 5, elliptic.a: .*positive"),
    ("a = 1", "c = -1", "line 5, elliptic.c: .*negative"),
    # Each of these is met by the rank that owns one corner, and by no other.
    ("a = 1", 'a = "x + y - 0.1"', "line 5, elliptic.a: .*positive"),
    ("a = 1", 'a = "1.9 - x - y"', "line 5, elliptic.a: .*positive"),
    ("a = 1", 'c = "sqrt(1.9 - x - y)"', "line 5, elliptic.c: c is"),
    ("a = 1", "a = [[1, 2], [2, 1]]", "line 5, elliptic.a: .*positive definite"),
    ("a = 1", "a = [[1, 0.1], [0, 1]]", "line 5, elliptic.a: .*symmetric"),
    ("a = 1", "a = [[1]]", "line 5, elliptic.a: .*2 x 2"),
    ("a = 1", "a = \"open('x')\"", "line 5, elliptic.a: "),
    ("a = 1", 'a = "9**9**9"', "line 5, elliptic.a: .*inf"),
    ("a = 1", "a = { clay = 1 }", 'line 5, elliptic.a.clay: .*no region "clay"'),
    ("a = 1", 'a = { field = "k" }', 'line 5, elliptic.a: .*no scalar field "k"'),
    (*boundary('on = "west"', "dirichlet = 0"), "line 7, elliptic.boundary.0.on: .*xmin"),
    (*boundary('where = "x > 2"', "neumann = 0"), "line 7, elliptic.boundary.0.where: .*no facet"),
    (*boundary('on = "all"', 'dirichlet = "1/(x + y)"'), "line 8, .*dirichlet is inf"),
    (*boundary('on = "all"', 'robin.h = "x + y - 0.1"'), "line 8, .*robin.h: h is -"),
    (*source('where = "x > 2"'), "source.where: .*no cell"),
    (*source('exact = "1/(x + y)"'), "line 9, source.exact: .*finite"),
    (*source('background = "log(x + y - 0.1)"'), "line 9, source.background: .*finite"),
    ("good.csv", "absent.csv", "absent.csv: there is no such file"),
    ("good.csv", "empty.csv", "empty.csv: found no rows"),
    ("good.csv", "text.csv", 'text.csv, line 5: "high"'),
    ("good.csv", "outside.csv", r"outside.csv, line 5: .*\(1.5, 0.5\).*drop"),
    ("[solve]", 'values = "level"\n[solve]', 'line 8, data.values: .*no column "level"'),
    ("2e-4", '"discrepancy"', "line 9, solve.lambda: .*data.sigma"),
    ("2e-4", "2e-4\nbounds = [1, 0]", "line 10, solve.bounds: "),
    (BOX, 'mesh = "absent.msh"', "line 2, domain.mesh: absent.msh: there is no such file"),
    (BOX, 'mesh = "cut.msh"', "line 2, domain.mesh: cut.msh: "),
    (f"{BOX}\n{MODEL}", f"{PLATE}[elliptic]\na.steel = 1", "line 4, elliptic.a: .*insert"),
    (BOX, 'polygon = "crossed.csv"\nsize = 0.1', "crossed.csv, lines 2 and 4: .*cross"),
    (BOX, 'polygon = "triangle.csv"\nsize = 1e-6', "line 3, domain.size: .*limit"),
    ("cells = 8", "cells = 100000", "line 3, domain.cells: .*limit"),
    (MODEL, '[fredholm]\nkernel = "log(x + y - 0.1)"', "line 5, fredholm.kernel: .*finite"),
    (MODEL, '[fredholm]\nmatrix = "absent.npy"', "absent.npy: there is no such file"),
    (MODEL, '[fredholm]\nmatrix = "good.csv"', "line 5, fredholm.matrix: .*3 x 81"),
    (
        f'{MODEL}\n[data]\nfile = "good',
        '[fredholm]\nmatrix = "matrix.csv"\n[data]\nfile = "gap',
        "line 5, fredholm.matrix: the matrix has 3 rows, and gap.csv has 4",
    ),
]
COMMANDS = [
    ("solve absent.toml", "absent.toml: there is no such file"),
    ("solve case.toml --set solve.lamda=1", "--set solve.lamda: .*Did you mean lambda"),
    ("solve case.toml --set lambda", "section.key=value"),
    ("solve case.toml --plots", "--plots"),
    ("solve case.toml -o good.csv", "good.csv"),
    ("solve", "CASE|case"),
    ("check case.toml --set data.file=outside.csv", "outside.csv, line 5"),
    ("simulate case.toml -o new.csv", "simulate.source: there is no source"),
    ("simulate case.toml -o new.csv --set source.exact=1 --set simulate.refine=9999", "refine: "),
    (
        "simulate case.toml -o new.csv --set source.exact=1 --set simulate.sensors=outside.csv",
        r"simulate.sensors: .*\(1.5, 0.5\)",
    ),
    ("init .", "case.toml exists"),
    ("init good.csv", "cannot be written"),
]


def prepare(folder):
    for name, text in (FILES | {"case.toml": CASE}).items():
        (folder / name).write_text(text)


@pytest.fixture
def case(tmp_path):
    """A case that has been solved once."""
    prepare(tmp_path)
    assert call("solve", tmp_path / "case.toml", "--no-plots").returncode == 0
    return tmp_path / "case.toml"


def assert_one_message(done, pattern, status=2):
    errors = [line for line in done.stderr.splitlines() if line.startswith("error: ")]
    assert done.returncode == status and "Traceback" not in done.stderr, done
    assert len(errors) == 1 and re.search(pattern, errors[0]), done


def refuse_every_fault(folder):
    os.chdir(folder)
    before = on_root(COMM, lambda: contents(Path()))

    def refused(command, pattern):
        done = call(*command.split())
        assert done.returncode == 2, done
        done.stderr = "".join(COMM.allgather(done.stderr))
        assert_one_message(done, pattern)

    for old, new, pattern in FAULTS:
        text = CASE.replace(old, new)
        on_root(COMM, lambda text=text: Path("bad.toml").write_text(text))
        refused("solve bad.toml -o results", pattern)
    on_root(COMM, Path("bad.toml").unlink)
    for command, pattern in COMMANDS:
        refused(command, pattern)
    assert contents(Path()) == before


def test_each_fault_gets_one_message(case, monkeypatch):
    monkeypatch.chdir(case.parent)
    refuse_every_fault(case.parent)
    assert_one_message(call("plot", "."), "summary.json|results")
    assert_one_message(call("plot", "results", "--compare", "2x"), "2x")


def test_each_fault_gets_one_message_on_two_ranks(case):
    on_ranks(2, refuse_every_fault, str(case.parent))
    done = fxpod("solve", case, "--set", "data.file=outside.csv", ranks=2)
    assert_one_message(done, "outside.csv, line 5")


@pytest.mark.parametrize(
    ("domain", "degree", "key"),
    [
        (f"{CUBE} 200", 1, "cells"),  # These 48 million tetrahedra are within the limit on cells.
        (f"{CUBE} 70", 2, "cells"),
        ("box = [[0, 1], [0, 1]]\ncells = 1500", 2, "cells"),
        ('polygon = "triangle.csv"\nsize = 2e-4', 1, "size"),
    ],
)
def test_a_mesh_too_large_for_the_memory_is_never_made(case, monkeypatch, domain, degree, key):
    monkeypatch.setattr(limits, "memory", lambda: 16e9)
    monkeypatch.setattr("fxpod.inputs.box.dolfinx", None)
    monkeypatch.setitem(sys.modules, "gmsh", None)
    case.write_text(CASE.replace(BOX, domain).replace("a = 1", f"degree = {degree}"))
    assert_one_message(call("solve", case), f"domain.{key}: .*unknowns need .* the 16 GB here")


def test_a_mesh_file_too_large_for_the_memory(case, monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 1e6)
    case.write_text(CASE.replace(BOX, PLATE))
    assert_one_message(call("solve", case), "domain.mesh: .*unknowns need")


def python(code, *arguments, **options):
    """Run the command after some code that sets its surroundings up."""
    return run(
        sys.executable, "-c", f"{code}\nimport fxpod.cli\nfxpod.cli.main()", *arguments, **options
    )


@pytest.mark.parametrize("ranks", [1, 2])
def test_ctrl_c(case, ranks):
    before = contents(case.parent)
    slow = ["solve.method=published", "solve.steps=2000", "domain.cells=150"]
    words = [BIN / "mpirun", "-n", "2"] * (ranks > 1) + [BIN / "fxpod", "solve", case]
    with subprocess.Popen(
        words + [f"--set={setting}" for setting in slow],
        stdin=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A shell may ignore it.
    ) as process:
        try:
            assert any(line.startswith("solving") for line in process.stderr)
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=60)[1]
        finally:
            process.terminate()
    assert process.returncode == 130 and "Traceback" not in said, said
    assert said.count("interrupted") == 1 and contents(case.parent) == before


def test_a_hangup_under_nohup_and_a_closed_pipe_end_nothing(case):
    hangup = """import os, signal
from fxpod.command.console import Console
signal.signal(signal.SIGHUP, signal.SIG_IGN)
Console.stage = lambda *_: os.kill(os.getpid(), signal.SIGHUP)
unread, pipe = os.pipe()
os.close(unread)
os.dup2(pipe, 1)"""
    done = python(hangup, "check", case)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_bug_on_one_rank_ends_them_all(case):
    bug = "from fxpod.command import setup\nif setup.MPI.COMM_WORLD.rank: del setup.build_model"
    before, done = contents(case.parent), python(bug, "solve", case, ranks=2)
    assert done.returncode == 1 and "AttributeError" in done.stderr and "a bug" in done.stderr
    assert contents(case.parent) == before


def test_a_killed_compilation_does_not_stop_the_next_run(case, tmp_path):
    killer = tmp_path / "cc"
    killer.write_text("#!/bin/sh\nkill -KILL $PPID\n")
    killer.chmod(0o755)
    cache = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert fxpod("check", case, env=cache | {"CC": str(killer)}).returncode == -signal.SIGKILL
    assert list(tmp_path.glob("cache/fxpod/*.c"))
    assert fxpod("check", case, env=cache).returncode == 0


def test_a_cache_that_cannot_be_written(case, tmp_path):
    (tmp_path / "tmp").mkdir()
    env = {"XDG_CACHE_HOME": str(case), "TMPDIR": str(tmp_path / "tmp")}  # Not even root can.
    done = fxpod("check", case, env=env)
    assert done.returncode == 0, done.stderr
    assert not list(tmp_path.glob("tmp/fxpod-*"))


@pytest.mark.parametrize(
    ("compiler", "ranks", "fault"), [("absent", 2, "was not found"), ("false", 1, "failed")]
)
def test_no_working_c_compiler(case, tmp_path, compiler, ranks, fault):
    env = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "CC": compiler}
    assert_one_message(fxpod("solve", case, env=env, ranks=ranks), f"compiler '{compiler}' {fault}")


def test_dolfinx_missing(case):
    missing = "import sys; sys.modules['dolfinx'] = None"
    assert_one_message(python(missing, "solve", case, ranks=2), "pip install dolfinx-solver-real")


def test_complex_petsc(case):
    mock = "import fxpod, dolfinx.fem.petsc, petsc4py; petsc4py.PETSc.ScalarType = complex"
    assert_one_message(python(mock, "solve", case), "complex128.*real")


def test_the_launcher_of_another_mpi(case):
    first, second = (
        fxpod("solve", case, env={"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": rank})
        for rank in "01"
    )
    assert_one_message(first, "another MPI")
    assert (second.returncode, second.stderr) == (2, "")


@pytest.mark.parametrize(("given", "expected"), [({}, "1"), ({"OMP_NUM_THREADS": "2"}, "None")])
def test_blas_gets_one_thread_under_mpi_unless_the_user_chose(monkeypatch, given, expected):
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    # OpenBLAS reads the variable as it loads, so what counts is its value at that time.
    spy = """import os, sys
def hook(event, details):
    if event == "import" and details[0] == "numpy":
        os.write(1, f"{os.environ.get('OPENBLAS_NUM_THREADS')} ".encode())
sys.addaudithook(hook)"""
    assert set(python(spy, "check", "absent", ranks=2, env=given).stdout.split()) == {expected}


def test_importing_fxpod_starts_nothing_and_lets_dolfinx_follow():
    code = "import sys, fxpod; print({'numpy', 'mpi4py'} & {*sys.modules}); import dolfinx"
    done = run(sys.executable, "-c", code)
    assert (done.returncode, done.stdout) == (0, "set()\n"), done.stderr
