"""The values of a case that name a raster, such as ``a = { raster = "T.asc" }``."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from fxpod.errors import InputError
from fxpod.inputs.casefile.schema import Case
from fxpod.inputs.formula import Formula
from fxpod.inputs.text import excerpt

_KEYS = {
    "elliptic": ("a", "c", "velocity", "ambient"),
    "source": ("background",),
    "simulate": ("source",),
}


def names_raster(value: Any) -> bool:
    """Whether a value names a file. With a number or a formula, "raster" is a region's name."""
    if not isinstance(value, dict) or not isinstance(text := value.get("raster"), str):
        return False
    try:
        Formula(text)
    except InputError:
        return True
    return False


def check_not_bare(formula: str, key: str) -> None:
    """Say how to give a raster whose name stands in a formula's place."""
    section, name = key.split(".")[:2]
    if name in _KEYS.get(section, ()) and formula.lower().endswith((".asc", ".tif", ".tiff")):
        message = f"text here is a formula. For a map, write {{ raster = {excerpt(formula)} }}."
        raise InputError(message, key)


def check_raster(value: dict[str, Any], key: str) -> None:
    """Refuse anything but a band beside the file."""
    for other in value.keys() - {"raster", "band"}:
        raise InputError(
            "a raster stands alone, or with its band, and holds on the whole mesh. Remove this; "
            'or if "raster" is a region, correct its formula.',
            f"{key}.{other}",
        )
    band = value.get("band", 1)
    if isinstance(band, str | list) or band < 1 or band % 1:
        raise InputError("a band is a whole number from 1 up. Correct it.", f"{key}.band")


def with_rasters(case: Case, absolute: Callable[[Path, str], Path]) -> tuple[Case, list[Path]]:
    """The case with its rasters' paths made absolute, and those paths.

    Args:
        case: A checked case.
        absolute: Gives the absolute path for one that is written under a key.
    """
    paths = []

    def resolved(value: Any, key: str) -> Any:
        if isinstance(value, list):
            return [resolved(component, key) for component in value]
        if not names_raster(value):
            return value
        paths.append(absolute(Path(value["raster"]), key))
        return value | {"raster": str(paths[-1])}

    for name, keys in _KEYS.items():
        if (section := getattr(case, name)) is not None:
            given = [key for key in keys if key in section.model_fields_set]
            values = {key: resolved(getattr(section, key), f"{name}.{key}") for key in given}
            case = case.model_copy(update={name: section.model_copy(update=values)})
    return case, paths
