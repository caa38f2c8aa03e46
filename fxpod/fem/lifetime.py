"""What lets a program make any number of models and results.

MPICH has 2,048 communicators. Each mesh, space and factorisation takes some, and in parallel each
function too. There PETSc also frees nothing until all ranks tell it to, on the communicator of the
object's mesh, which may be gone by then.
"""

import gc
import weakref
from contextlib import suppress

from fxpod.errors import InputError
from fxpod.parallel import anywhere
from fxpod.stack import MPI, PETSc, dolfinx

_RESERVE = 64  # Communicators that suffice for a model, its solvers and the program's next mesh.

# An entry keeps its key's object alive, so no id is used again while it is here.
_spaces: weakref.WeakValueDictionary = weakref.WeakValueDictionary()
_blanks: weakref.WeakValueDictionary = weakref.WeakValueDictionary()
_enrolled: list[tuple[weakref.ref, PETSc.Comm]] = []


def lagrange(mesh: dolfinx.mesh.Mesh, degree: int) -> dolfinx.fem.FunctionSpace:
    """The Lagrange space that all models on this mesh share. Collective."""
    V = _spaces.get((id(mesh), degree))
    if anywhere(mesh.comm, V is None):
        V = _spaces[id(mesh), degree] = dolfinx.fem.functionspace(mesh, ("Lagrange", degree))
    return V


def blank(V: dolfinx.fem.FunctionSpace) -> dolfinx.fem.Function:
    """A zero function to copy: copies share its communicators, where new ones don't. Collective."""
    function = _blanks.get(id(V))
    if anywhere(V.mesh.comm, function is None):
        function = _blanks[id(V)] = dolfinx.fem.Function(V)
    return function


def enrol(owner: object, comm: MPI.Comm) -> None:
    """Free what earlier owners left, and see to this one's PETSc objects in turn. Collective."""
    _sweep(comm)
    if anywhere(comm, not _has_reserve()):
        gc.collect()
        _sweep(comm)
        if anywhere(comm, not _has_reserve()):
            raise InputError(
                "MPI has almost no communicators left, since too many meshes, models or results "
                "of different models are still in use. Keep the numbers that you need, such as "
                "result.source.x.array.copy(), and drop the rest."
            )
    if comm.size > 1:  # The duplicate is PETSc's own communicator, which outlives the mesh's.
        _enrolled.append((weakref.ref(owner), PETSc.Comm(comm).duplicate()))


def _sweep(comm: MPI.Comm) -> None:
    """Free the dropped objects of all owners on the same ranks. Collective."""
    for entry in _enrolled.copy():
        owner, theirs = entry
        if MPI.Comm.Compare(comm, theirs.tompi4py()) == MPI.UNEQUAL:
            continue
        in_use = anywhere(comm, owner() is not None)
        PETSc.garbage_cleanup(theirs)
        if not in_use:
            _enrolled[:] = [other for other in _enrolled if other is not entry]
            theirs.destroy()


def _has_reserve() -> bool:
    taken = []
    with suppress(MPI.Exception):
        for _ in range(_RESERVE):
            taken.append(MPI.COMM_SELF.Dup())
    for comm in taken:
        comm.Free()
    return len(taken) == _RESERVE
