"""Fields, and groups from arrays of integers, for the formats that have no groups of their own."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from fxpod.inputs.meshfile.data import ElementSet, RawMesh, by_value, damaged

# Where a file has several arrays of integers, the first of these gives the groups' tags.
TAG_ARRAYS = [
    *("gmsh:physical", "medit:ref", "mat_id", "CellEntityIds", "MaterialIDs", "cell_tags"),
    *("nastran:ref", "tetgen:ref"),
]
BOOKKEEPING = ("gmsh:geometrical", "gmsh:dim_tags", "gmsh:bounding_entities", "vtk")
MOST_TAGS = 256
"""An unknown array of integers with more values than this is a field, and gives no groups."""

type Arrays = Mapping[str, NDArray]


def scalars(arrays: Arrays, count: int) -> dict[str, NDArray]:
    """The arrays that hold one number for each of so many nodes or elements."""
    chosen = {}
    for name, values in arrays.items():
        if not name.startswith(BOOKKEEPING) and values.dtype.kind in "biuf":
            if len(values) != count:
                raise damaged(f'its array "{name}" has {len(values):,} values, not {count:,}')
            if values.size == count:
                chosen[name] = values.ravel()
    return chosen


def add_fields(raw: RawMesh, on_elements: Arrays, on_points: Arrays) -> None:
    """Add the scalar arrays as fields."""
    for fields, arrays, count in [
        (raw.element_fields, on_elements, raw.size),
        (raw.point_fields, on_points, len(raw.points)),
    ]:
        fields.update({name: a.astype(np.float64) for name, a in scalars(arrays, count).items()})


def add_tags(raw: RawMesh, on_elements: Arrays, titles: Arrays | None = None) -> None:
    """Add groups from arrays of integers: by tag from the main one, as "array=tag" from others.

    Args:
        raw: The mesh.
        on_elements: Arrays with a row for each element.
        titles: A tag and a dimension for each name, as a mesh converted from Gmsh may keep.
    """
    arrays = {
        name: values.astype(np.int64)
        for name, values in scalars(on_elements, raw.size).items()
        if (name in TAG_ARRAYS and np.all(values % 1 == 0))
        or (values.dtype.kind in "iu" and len(np.unique(values)) <= MOST_TAGS)
    }
    main = next((name for name in TAG_ARRAYS if name in arrays), None)
    names = {tuple(key): name for name, key in (titles or {}).items() if np.shape(key) == (2,)}
    for array, values in arrays.items():
        for dim, elements in by_value(raw.dims()):
            for tag, chosen in by_value(values[elements]):
                if array == main or len(arrays) == 1:
                    raw.sets.append(ElementSet(names.get((tag, dim)), tag, elements[chosen]))
                else:
                    raw.sets.append(ElementSet(f"{array}={tag}", None, elements[chosen]))
