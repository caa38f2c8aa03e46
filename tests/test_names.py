"""Paths and arguments that are not UTF-8, as an old file server has them."""

import os
import shutil
import sys

import meshio
import numpy as np
import pytest
from meshing import domain, measure
from support import run
from test_mesh_formats import write_exodus

from fxpod.stack import MPI, dolfinx

LATIN = os.fsdecode("Träger".encode("latin-1"))


def write_square(path):
    corners = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]])
    if path.suffix == ".exo":
        write_exodus(path)
    elif path.suffix == ".xdmf":
        with dolfinx.io.XDMFFile(MPI.COMM_SELF, path, "w") as file:
            file.write_mesh(dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2))
    else:
        cells = [("triangle", [[0, 1, 2], [0, 2, 3]])]
        meshio.write_points_cells(
            path, corners, cells, file_format={".msh": "gmsh"}.get(path.suffix)
        )


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".exo", ".xdmf", ".msh", ".med", ".mesh"])
def test_a_mesh_file(tmp_path, suffix):
    plain, odd = tmp_path / "plain" / f"mesh{suffix}", tmp_path / LATIN / f"{LATIN}{suffix}"
    plain.parent.mkdir()
    write_square(plain)
    shutil.copytree(plain.parent, odd.parent)
    (odd.parent / plain.name).rename(odd)
    assert measure(domain(mesh=odd).mesh) == measure(domain(mesh=plain).mesh) > 0


def test_a_file_that_lists_another(tmp_path):
    write_square(tmp_path / "mesh.vtu")
    (tmp_path / "mesh.vtu").rename(tmp_path / f"{LATIN}.vtu")
    text = f'<VTKFile type="Collection"><DataSet file="{LATIN}.vtu"/></VTKFile>'
    (tmp_path / "all.pvd").write_bytes(os.fsencode(text))
    assert measure(domain(mesh=tmp_path / "all.pvd").mesh) == pytest.approx(1)


def test_a_programs_arguments_and_its_cache(tmp_path):
    code = f"""
import sys
from fxpod.fem import forms
from fxpod.stack import MPI, dolfinx, ufl
assert sys.argv[1] == {LATIN!a}
V = dolfinx.fem.functionspace(dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 4), ("P", 1))
print(forms.vector(ufl.TestFunction(V) * ufl.dx, V.mesh).sum())
"""
    (tmp_path / LATIN).mkdir()
    done = run(sys.executable, "-c", code, LATIN, env={"XDG_CACHE_HOME": str(tmp_path / LATIN)})
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(1)
