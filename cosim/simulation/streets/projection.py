"""Coordinates of any system, as metres on a plane around the roads."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.io.text import MAX_SHOWN_TEXT
from cosim_controllers.arrays import Floats

LONGITUDE_LATITUDE = "OGC:CRS84"
LOCAL_GRIDS = {"m": 1.0, "ft": 0.3048}  # metres in a unit of a grid that is tied to no place on earth
_LARGEST_DEGREES = (180, 90)
_LONGEST_USUAL_SEGMENT_M = 50_000  # a median beyond it shows coordinates that are no degrees


@dataclass(frozen=True)
class Plane:
    """The roads' own grid, or an azimuthal equidistant projection about their middle."""

    crs: str  # of the roads
    centre: tuple[float, float] | None  # longitude and latitude; None for a local grid

    def metres(self, xy: Floats, crs: str) -> Floats:
        """The points `xy`, (points, 2) in the system `crs`, on this plane. Infinite where they are none of its."""
        if self.centre is None:
            return xy * LOCAL_GRIDS[crs]
        from pyproj import Proj

        projection = Proj(proj="aeqd", lon_0=self.centre[0], lat_0=self.centre[1], ellps="WGS84")
        return np.column_stack(projection(*_degrees(xy, crs).T.tolist()))

    def segment_metres(self, xy: Floats) -> Floats:
        """The distance from each of the roads' points `xy` to the next: on the earth, the geodesic."""
        if self.centre is None:
            return np.hypot(*np.diff(self.metres(xy, self.crs), axis=0).T)
        from pyproj import Geod

        degrees = _degrees(xy, self.crs)
        return np.array(Geod(ellps="WGS84").inv(*degrees[:-1].T.tolist(), *degrees[1:].T.tolist())[2])


def plane_of(xy: Floats, is_segment: np.ndarray, crs: str | None) -> Plane:
    """The plane for roads with the vertices `xy` in the system `crs`; None stands for longitude and latitude.

    `is_segment` says of each vertex but the last whether the next is on the same line.
    """
    if crs in LOCAL_GRIDS:
        return Plane(crs, None)
    degrees = _degrees(xy, crs or LONGITUDE_LATITUDE)
    is_wrong = ~np.isfinite(degrees).all(axis=1)
    if not is_wrong.any():
        longitude, latitude = np.quantile(degrees, 0.5, axis=0, method="lower").tolist()
        plane = Plane(crs or LONGITUDE_LATITUDE, (longitude, latitude))
        if crs or np.median(plane.segment_metres(xy)[is_segment]) < _LONGEST_USUAL_SEGMENT_M:
            return plane
    x, y = xy[is_wrong.argmax()]
    system = f"a point of {crs[:MAX_SHOWN_TEXT]}" if crs else "a longitude and a latitude, in that order"
    raise InputError(
        f"[{x:.8g}, {y:.8g}] in the centre lines can't be {system}. Name their system in roads.crs: "
        'a code such as "EPSG:2227", or "m" or "ft" for a local grid.'
    )


def check_crs(name: str, key: str) -> None:
    """Raise an `InputError` that names `key`, unless `name` is a local grid or a system of places on earth."""
    if name in LOCAL_GRIDS:
        return
    from pyproj import CRS, exceptions

    try:
        crs = CRS.from_user_input(name)
        if crs.is_geographic or crs.is_projected:
            _transformer(name)
            return
    except (exceptions.ProjError, ValueError):
        pass
    raise InputError(
        f'{key}: "{name[:MAX_SHOWN_TEXT]}" is no known system of map coordinates. '
        'Give a code such as "EPSG:2227", or "m" or "ft" for a local grid.'
    )


def _transformer(crs: str) -> Any:
    from pyproj import Transformer

    return Transformer.from_crs(crs, LONGITUDE_LATITUDE, always_xy=True)


def _degrees(xy: Floats, crs: str) -> Floats:
    """Longitudes and latitudes; infinite for a point that is not on the earth."""
    degrees = xy
    if crs != LONGITUDE_LATITUDE:
        degrees = np.column_stack(_transformer(crs).transform(*xy.T.tolist()))
    return np.where(np.abs(degrees) <= _LARGEST_DEGREES, degrees, np.inf)
