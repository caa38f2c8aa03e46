"""Compiling and assembling forms, with a cache that survives a killed compiler."""

import atexit
import fcntl
import os
import shutil
import sysconfig
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from cffi import VerificationError

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.inputs.text import is_utf8, temporary_folder
from fxpod.parallel import on_root, together
from fxpod.stack import MPI, PETSc, dolfinx, ufl

_ROOM = 2**20  # Bytes that a compiled form and its source may take.


@cache
def _cache_folder() -> Path:
    """The user's cache, or a private temporary folder where that cannot be used."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    folder = home.absolute() / "fxpod"
    with suppress(OSError):
        if is_utf8(folder):  # The compiler's tools write the path into their logs.
            folder.mkdir(parents=True, exist_ok=True)
            with (folder / "lock").open("a"), tempfile.TemporaryFile(dir=folder):
                return folder
    try:
        folder = temporary_folder()
    except OSError as error:
        raise _unwritable(folder, str(error)) from None
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _clear_unfinished(folder: Path) -> None:
    """Under the lock, an unfinished source is a dead process's, and FFCx would wait for it."""
    for source in folder.glob("*.c"):
        if not source.with_suffix(".c.cached").exists():
            source.unlink(missing_ok=True)


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Keep other processes from compiling, and clear what a killed one left."""
    with (folder / "lock").open("a") as lock:
        with suppress(OSError):  # Some network file systems have no locks.
            fcntl.flock(lock, fcntl.LOCK_EX)
        # The lock's file is empty unless its last holder finished, which spares most a search.
        if not os.fstat(lock.fileno()).st_size:
            _clear_unfinished(folder)
        lock.truncate(0)
        yield
        with suppress(OSError):
            lock.truncate(1)


def _lock(stack: ExitStack, folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)  # The cache may have been cleared meanwhile.
        stack.enter_context(_alone_in(folder))
    except OSError as error:
        raise _unwritable(folder, str(error)) from None


def _is_full(folder: Path) -> bool:
    """Whether a compiled form would not fit, which the compiler's own failure does not say."""
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(bytes(_ROOM))
    except OSError:
        return True
    return False


def _unwritable(folder: Path, cause: str) -> InputError:
    return InputError(
        f"DOLFINx compiles its forms into {folder}, which is full or cannot be written ({cause}). "
        "Make room on that disk, or set XDG_CACHE_HOME to a folder on another."
    )


def _compiled(comm: MPI.Comm, build: Callable[[dict[str, Any]], Any]) -> Any:
    """Call `build` with the compiler's options, while no other process compiles. Collective."""
    folder = on_root(comm, _cache_folder)
    try:
        with ExitStack() as stack:
            with together(comm):
                if comm.rank == 0:
                    _lock(stack, folder)
            return build({"cache_dir": folder})
    except Exception as error:
        # Rank 0 compiles, and in parallel DOLFINx raises its failure on all, as a RuntimeError.
        if not isinstance(error, VerificationError | OSError) and "JIT " not in str(error):
            raise
        cause = comm.bcast(" ".join(str(error).split())[:200])
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
    found = on_root(comm, lambda: shutil.which(compiler))
    if found and on_root(comm, lambda: "[Errno" in cause or _is_full(folder)):
        raise _unwritable(folder, cause)
    fault = f"failed ({cause})" if found else "was not found"
    raise InputError(
        f"DOLFINx compiles its forms, and the C compiler '{compiler}' {fault}. Install one with "
        "Python's headers (apt install gcc python3-dev) or name yours in CC, and check that "
        f"{folder} and the temporary folder have room."
    )


def prepared(form: ufl.Form | dolfinx.fem.Form, mesh: dolfinx.mesh.Mesh) -> dolfinx.fem.Form:
    """Compile a form, unless it is. Its coefficients are read at each assembly. Collective."""
    if isinstance(form, dolfinx.fem.Form):
        return form
    return _compiled(mesh.comm, lambda options: dolfinx.fem.form(form, jit_options=options))


def expression(value: ufl.core.expr.Expr, points: Floats, comm: MPI.Comm) -> Any:
    """Compile a UFL expression for points of the reference cell. Collective."""
    return _compiled(
        comm, lambda options: dolfinx.fem.Expression(value, points, comm, jit_options=options)
    )


def matrix(form: ufl.Form, mesh: dolfinx.mesh.Mesh) -> PETSc.Mat:
    """Assemble a bilinear form, without boundary conditions. Collective."""
    A = dolfinx.fem.petsc.assemble_matrix(prepared(form, mesh))
    A.assemble()
    A.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
    return A


def vector(form: ufl.Form | dolfinx.fem.Form, mesh: dolfinx.mesh.Mesh) -> Floats:
    """Assemble a linear form, and return the entries that this rank owns. Collective."""
    b = dolfinx.fem.assemble_vector(prepared(form, mesh))
    b.scatter_reverse(dolfinx.la.InsertMode.add)
    return b.array[: b.index_map.size_local].copy()


def check_arguments(form: Any, rank: int, name: str, V: Any = None) -> None:
    """Refuse what is not a UFL form with this many arguments, all on one space.

    Args:
        form: What a program passed.
        rank: 1 for a linear form, and 2 for a bilinear one.
        name: What an error calls it.
        V: The space that its arguments must be on. By default that of the first.
    """
    kind = ("linear in one TestFunction", "bilinear in a TrialFunction and a TestFunction")[
        rank - 1
    ]
    if not isinstance(form, ufl.Form):
        raise InputError(
            f"{name} is a {type(form).__name__}. Give a UFL form that is {kind}, with its measure, "
            "and before dolfinx.fem.form compiles it."
        )
    try:
        spaces = [argument.ufl_function_space() for argument in form.arguments()]
    except ValueError as error:
        raise InputError(f"{name} must be {kind}, but UFL says: {error}") from None
    if len(spaces) != rank:
        raise InputError(f"{name} has {len(spaces)} argument(s), but must be {kind}.")
    if any(space != (V or spaces[0]) for space in spaces):
        raise InputError(f"{name} has an argument on another space. Put all on the model's space.")
    meshes = {c.ufl_function_space().ufl_domain() for c in form.coefficients()}
    if meshes.union(form.ufl_domains()) != {spaces[0].ufl_domain()}:
        raise InputError(
            f"{name} has a function or a measure of another mesh. Interpolate it on the model's."
        )
    try:
        ufl.algorithms.compute_form_data(form)
    except ufl.algorithms.check_arities.ArityMismatch:
        raise InputError(
            f"{name} is not {kind} in every term. Split it with ufl.lhs and ufl.rhs."
        ) from None
