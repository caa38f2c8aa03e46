"""What pictures and the report call each quantity, in the user's words where there are any."""

import re

import numpy as np

from fxpod.outputs.record import Record, axis_names

_UNIT = re.compile(r"\s*(\((?:[^()]|\([^()]*\))+\)|\[[^][]+\])\s*$")
_OVERHANG = 0.25  # Sensors this share of its size beyond a kernel's mesh still lie on its map.


def label_of(record: Record, name: str) -> str:
    """The label of a field, or of the "band" of 1.96 standard deviations round the source."""
    posterior = record.summary.get("uncertainty") == "posterior"
    match name:
        case "source" if record.label(name) == name:
            is_points = record.summary.get("points") is not None
            return "rate" if is_points else "flux" if "on" in record.fields else name
        case "state" if record.label(name) == name and name not in record.fields:
            return "reading"
        case "std":
            words = "posterior standard deviation" if posterior else "standard deviation from noise"
            return in_unit_of(record, "source", words)
        case "band":
            return "95% posterior band" if posterior else "95% band, noise only"
    return record.label(name)


def unit(record: Record, key: str) -> str:
    """The unit that ends a label, as in "Heat (W/m³)" or "T [K]", or else nothing."""
    label = record.label(key)
    found = _UNIT.search(label)
    # "f(x)" and "log10(T2)" have no unit.
    return found[1][1:-1] if found and label[found.start()].isspace() else ""


def in_unit_of(record: Record, key: str, words: str) -> str:
    """The label of a quantity that has the unit of "state" or "source"."""
    if symbol := unit(record, key):
        return f"{words} ({symbol})"
    return words if record.label(key) == key else f"{record.label(key)}: {words}"


def total_label(record: Record) -> str:
    """The label of the totals, whose unit is the source's times that of what it fills."""
    label = record.label("source")
    if label == "source":
        return "total source"
    if record.summary.get("points") is not None:
        return f"{label}, summed over the points"
    over = ("points", "length", "area", "volume")[record.dimension - ("on" in record.fields)]
    return f"{label}, integrated over the {over}"


def mesh_axes(record: Record) -> list[str]:
    """The labels of the mesh's axes."""
    keys = axis_names(record.dimension)
    if shares_axes(record) or not record.summary.get("case"):
        return [record.label(key) for key in keys]
    # A column's name, such as "time", says nothing of the axis of a spectrum.
    return [_chosen(record).get(key) or key for key in keys]


def sensor_axes(record: Record) -> list[str]:
    """The labels of the sensors' coordinates. A kernel calls them sx, sy and sz."""
    keys = axis_names(record.sensors.shape[1])
    if "state" in record.fields:
        return [record.label(key) for key in keys]
    case = record.summary.get("case") or {}
    columns = dict(zip(keys, case.get("data", {}).get("coordinates") or (), strict=False))
    labels, shared = [], record.dimension * shares_axes(record)
    for axis, key in enumerate(keys):
        is_its_own = axis < shared or (case and key not in _chosen(record))
        words = (record.label(key) if is_its_own else key), columns.get(key)
        named = (word for word in words if isinstance(word, str) and word != key)
        labels.append(next(named, key if axis < shared else f"s{key}"))
    return labels


def shares_axes(record: Record) -> bool:
    """Whether the sensors lie on the mesh's map. A kernel's may be times or frequencies."""
    if "state" in record.fields:
        return True
    places = record.sensors[:, : record.dimension]
    if places.shape[1] < record.dimension:
        return False
    low, high = record.points.min(axis=0), record.points.max(axis=0)
    reach = _OVERHANG * (high - low)
    is_within = np.all((places >= low - reach) & (places <= high + reach))
    return bool(is_within and np.ptp(places, axis=0).max() >= reach.min())


def _chosen(record: Record) -> dict[str, str | None]:
    """The labels that the case gives, without those that come from columns."""
    return (record.summary.get("case") or {}).get("labels") or {}
