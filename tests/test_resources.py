"""Loops give back what they take, and a solver that fails says why and what to do."""

import errno
import gc
import re
import weakref
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from reference import box, layout
from support import on_ranks

import fxpod
from fxpod import tuning
from fxpod.linalg import solvers
from fxpod.stack import MPI, PETSc, dolfinx

POINTS = layout("random 500")
VALUES = np.sin(3 * POINTS[:, 0]) * POINTS[:, 1]
BLUR = "exp(-r**2 / 0.01)"


def elliptic():
    return fxpod.Elliptic(box(12), a=lambda x: 1 + x[0])


def dense():
    return fxpod.Fredholm(box(23), f"{BLUR} * (1 + x * sx)", evaluate="nodes")


def fft():
    mesh = box(24, cell_type=dolfinx.mesh.CellType.quadrilateral)
    return fxpod.Fredholm(mesh, BLUR, evaluate="nodes")


def solved(build, multigrid=False, factored=True, **options):
    with pytest.MonkeyPatch.context() as patch:
        if multigrid:
            patch.setitem(tuning.COUPLED_FACTOR, 2, 0)
        if not factored:
            patch.setattr(tuning, "DENSE_FACTOR", 0)
        return fxpod.Inversion(build(), POINTS).solve(VALUES, **{"lam": 1e-5} | options)


ROUTES = {
    "steps": (elliptic, {}),
    "h1": (fft, {"penalty": "h1"}),
    "published": (elliptic, {"method": "published", "modes": 4, "steps": 10}),
    "coupled": (elliptic, {"method": "full"}),
    "bounds": (elliptic, {"bounds": (0, None)}),
    "multigrid": (elliptic, {"method": "full", "multigrid": True}),
    "dense": (dense, {}),
    "dense, coupled": (dense, {"method": "full"}),
    "fft": (fft, {}),
    "fft, coupled": (fft, {"method": "full", "factored": False}),
}


@contextmanager
def all_communicators():
    """Take all that are left. MPICH has 2,048, and another MPI may have any number."""
    taken = []
    with suppress(MPI.Exception):
        while len(taken) < 2048:
            taken.append(MPI.COMM_SELF.Dup())
    try:
        yield taken
    finally:
        for comm in taken:
            comm.Free()


def spare():
    with all_communicators() as taken:
        return len(taken)


def loops_leave_nothing():
    for name, (build, options) in ROUTES.items():
        counts = []
        for _ in range(2):
            result = solved(build, **options)
            mesh = weakref.ref(result.source.function_space.mesh)
            del result
            gc.collect()
            assert mesh() is None, name
            counts.append(spare())
        assert counts[1] >= counts[0], name


def results_hold_no_communicators():
    mesh = box(4)
    inversion = fxpod.Inversion(fxpod.Elliptic(mesh), POINTS[:10])
    frames = VALUES[:10, None] * np.arange(1, 21)
    results, counts = [], []
    for result in inversion.solve_many(frames, lam=1e-5):
        results.append(result)
        assert result.source is not result.state
        counts += [spare()] if len(results) in (2, 20) else []
    assert counts[1] >= counts[0]
    sums = np.array([[r.source.x.array.sum(), r.state.x.array.sum()] for r in results])
    assert sums == pytest.approx(np.arange(1, 21)[:, None] * sums[0])

    # Nor do those of different models on one mesh, once their functions are formed.
    counts = []
    for a in (1, 2, 3, 4):
        model = fxpod.Elliptic(mesh, a)
        results.append(fxpod.Inversion(model, POINTS).solve(VALUES, lam=1e-5, method="full"))
        assert results[-1].source.name == "source"
        gc.collect()
        counts.append(spare())
    assert counts[3] >= counts[1]


@pytest.mark.parametrize("check", [loops_leave_nothing, results_hold_no_communicators])
def test_on_one_rank_and_on_two(check):
    check()
    on_ranks(2, check)


def test_running_out_of_communicators_is_refused():
    mesh = box(4)
    gc.collect()
    with all_communicators() as taken:
        if len(taken) == 2048:
            pytest.skip("this MPI has no such limit")
        for _ in range(20):
            taken.pop().Free()
        with pytest.raises(fxpod.InputError, match="no communicators left"):
            fxpod.Elliptic(mesh)


@contextmanager
def petsc_options(text):
    PETSc.Options().insertString(text)
    try:
        yield
    finally:
        for option in re.findall(r"-fxpod_\w+", text):
            del PETSc.Options()[option]


def remedy_of(error):
    return re.search("PETSC_OPTIONS='(.*)'", str(error.value))[1]


SOLVERS = [
    ("step", "steps"),
    ("mass", "steps"),
    ("forward", "published"),
    ("penalty", "h1"),
    ("field", "published"),
    ("step", "published"),
    ("coupled", "coupled"),
    ("coupled", "multigrid"),
    ("coupled", "dense, coupled"),
    ("coupled", "fft, coupled"),
    ("step", "dense"),
    ("step", "fft"),
]


def remedies_work():
    configure = solvers.configure
    for name, route in SOLVERS:
        build, options = ROUTES[route]
        expected = solved(build, **options).predicted

        def too_weak(ksp, prefix, defaults, name=name):
            if prefix == f"fxpod_{name}_" and not solvers.chosen(name, "pc_type"):
                defaults = solvers.CG | {"ksp_max_it": 1, "ksp_rtol": 1e-13}
                defaults |= {} if ksp.getPC().getType() == "python" else {"pc_type": "none"}
            configure(ksp, prefix, defaults)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(solvers, "configure", too_weak)
            with pytest.raises(fxpod.SolverError, match=f"'{name}' failed") as error:
                solved(build, **options)
            with petsc_options(remedy_of(error)):
                result = solved(build, **options)
        assert result.predicted == pytest.approx(expected, abs=2e-3), (name, route)


def test_the_remedy_for_each_solver_works():
    remedies_work()


def test_the_remedy_for_each_solver_works_on_two_ranks():
    on_ranks(2, remedies_work)


@pytest.mark.parametrize(
    ("route", "options", "message"),
    [
        ("fft", "-fxpod_step_pc_type lu", "only its products"),
        ("steps", "-fxpod_step_pc_type lu_", "-fxpod_step_pc_type lu_"),
        ("multigrid", "-fxpod_hierarchy_pc_type lu", "no levels"),
    ],
)
def test_options_that_cannot_apply_are_refused(route, options, message):
    with petsc_options(options), pytest.raises(fxpod.InputError, match=message):
        solved(ROUTES[route][0], **ROUTES[route][1])


def test_a_failure_under_the_users_options_names_them():
    options = "-fxpod_step_ksp_max_it 1 -fxpod_step_pc_type none"
    with petsc_options(options), pytest.raises(fxpod.SolverError, match=options):
        solved(elliptic)


def mumps_out_of_memory():
    capped = petsc_options("-fxpod_coupled_mat_mumps_icntl_23 1")  # One megabyte.
    with capped, pytest.raises(MemoryError, match=r"out of memory.*fewer cells") as error:
        solved(lambda: fxpod.Elliptic(box(60)), method="full")
    assert isinstance(error.value, fxpod.SolverError) and "flat" not in str(error.value)


def test_mumps_out_of_memory_on_one_rank_and_on_two():
    mumps_out_of_memory()
    on_ranks(2, mumps_out_of_memory)


def full_cache():
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    mesh = box(2)
    for step in ("ffcx.codegeneration.jit.get_cached_module", "fxpod.fem.forms._alone_in"):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(step, full)
            with pytest.raises(fxpod.InputError, match=r"is full.*No space.*XDG_CACHE_HOME"):
                fxpod.Elliptic(mesh)


def test_a_full_cache_on_one_rank_and_on_two():
    full_cache()
    on_ranks(2, full_cache)
