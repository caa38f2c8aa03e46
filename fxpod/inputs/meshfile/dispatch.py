"""Choosing the reader of a mesh file, and telling why a file cannot be read."""

import re
from importlib import import_module
from pathlib import Path

from fxpod import limits
from fxpod.errors import InputError
from fxpod.inputs.meshfile.data import RawMesh

# Each tested format: its name, the module whose `read` reads it, and its suffixes. The modules are
# imported late, since VTK and meshio are slow to load.
TESTED = [
    ("Gmsh", "msh", ".msh"),
    ("Abaqus", "abaqus", ".inp"),
    ("Nastran", "nastran", ".bdf .nas .fem"),
    ("VTK", "vtkfiles", ".vtk .vtu .vtp .vts .vtr .vti .pvtu .pvtp .pvts .pvtr .pvti .vtm .pvd"),
    ("Exodus", "exodus", ".exo .e .ex2 .exii .g .gen"),
    ("XDMF", "xdmf", ".xdmf .xmf"),
    ("MED", "med", ".med"),
    ("Medit", "medit", ".mesh .meshb"),
    ("Triangle or TetGen", "tetgen", ".node .ele"),
]
# How files start that are often taken for something else.
SIGNATURES = {
    rb"\s*\Z": "it is empty",
    rb"version https://git-lfs": "it is a Git LFS pointer, and not the file itself",
    rb"(?i)\s*<(!doctype html|html)": "it is a web page",
    rb"\x1f\x8b|PK\x03\x04": "it is a compressed archive, which must be unpacked",
    rb"\xff\xfe|\xfe\xff": "it is text in UTF-16, which must be saved as UTF-8",
    rb"MFEM ": "it is in MFEM's format, which fxpod does not read",
}
MARKS = {
    "Gmsh": rb"\s*\$MeshFormat",
    "VTK": rb"# vtk DataFile|(<\?xml[^>]*>)?\s*<VTKFile",
    "XDMF": rb"(<[?!][^>]*>\s*)*<Xdmf",
    "Medit": rb"\s*MeshVersionFormatted",
    "Abaqus": rb"(?i)\*(heading|node)",
}


def read_raw(path: Path) -> RawMesh:
    """Read a mesh file. Whatever is wrong with it is an InputError in fxpod's own words."""
    if not path.is_file():
        raise InputError(f"there is no such file in {path.parent}. Check the name and the folder.")
    if (size := path.stat().st_size) > limits.FILE_BYTES:
        raise InputError(
            f"the file has {size:,} bytes, and the limit is {limits.FILE_BYTES:,}. "
            "Use a binary format or a coarser mesh."
        )
    try:
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError as error:
        raise InputError(f"it cannot be opened ({error.strerror}).") from None
    name, module = _format(path, head)
    for signature, fault in SIGNATURES.items():
        if re.match(signature, head) and path.suffix != ".gz":
            raise InputError(f"{fault}. Fetch or export the mesh again.")
    for other, mark in MARKS.items():
        if other != name and re.match(mark, head):
            raise InputError(
                f"it is in {other}'s format, which the suffix {path.suffix} does not name. "
                "Rename it."
            )
    reader = import_module(f"{__package__}.{module}")
    try:
        return reader.read(path)
    except InputError:
        raise
    except Exception as error:  # Whatever a parser met says nothing to the file's owner.
        if module == "untested":
            raise InputError(
                f"the {name} format is not among those that are tested, and this file is damaged "
                "or uses a part of it that cannot be read. Export it as .msh, .vtu or .inp."
            ) from error
        raise InputError(
            f"it does not follow the {name} format: it is cut short or damaged, or another kind "
            "of file. Export it again, if need be as .msh, .vtu or .inp."
        ) from error


def _format(path: Path, head: bytes) -> tuple[str, str]:
    """The name of a file's format, and the module that reads it."""
    suffix = path.suffix.lower()
    if suffix == ".msh" and head.lstrip().startswith(b"("):
        return "ANSYS Fluent", "untested"
    if suffix == ".dat" and re.search(rb"(?im)^(BEGIN BULK|CEND|SOL |GRID[ ,*]+\d)", head):
        return "Nastran", "nastran"
    for name, module, suffixes in TESTED:
        if suffix in suffixes.split():
            return name, module
    import meshio

    for ending, (name, *_) in meshio.extension_to_filetypes.items():
        if path.name.lower().endswith(ending):
            return name, "untested"
    raise InputError(
        f'"{path.suffix}" is not the suffix of a mesh format. Save the mesh as .msh, .xdmf, '
        ".vtu, .vtk, .inp, .bdf, .exo, .mesh or .med."
    )
