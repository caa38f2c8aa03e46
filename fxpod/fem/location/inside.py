"""Sensors that must all lie in the mesh."""

from fxpod.arrays import Floats
from fxpod.errors import InputError, SensorsOutside
from fxpod.fem.location.sensors import Sensors, distance_to_mesh, locate
from fxpod.inputs.text import place, spans
from fxpod.parallel import extent
from fxpod.stack import dolfinx


def locate_all(V: dolfinx.fem.FunctionSpace, points: Floats) -> Sensors:
    """Locate the sensors, and raise `SensorsOutside` unless all are found. Collective."""
    d = V.mesh.geometry.dim
    if points.shape[1] < d or points[:, d:].any():
        raise InputError(
            f"the sensors have {points.shape[1]} coordinates, but they read a field on a {d}D "
            f"mesh. Give {d} for each.",
            "data.coordinates",
        )
    sensors = locate(V, points[:, :d])
    if len(sensors.outside):
        point = points[sensors.outside[0], :d]
        raise SensorsOutside(
            sensors.outside.tolist(),
            f"the sensor at {place(point)} is {distance_to_mesh(V.mesh, point):.3g} outside the "
            f"mesh, which spans {spans(*extent(V.mesh))}",
        )
    return sensors
