"""The lines of a GeoJSON file (RFC 7946, and the `crs` member of the format before it)."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.io.fields import LARGEST
from cosim.io.roads.properties import RoadProperties, read_properties

_RECORD_SEPARATOR = "\x1e"  # starts each feature of a GeoJSON sequence
_EXPORT = "Export the roads' centre lines from your GIS as GeoJSON."


@dataclass(frozen=True)
class CentreLines:
    """The lines that a truck may drive on, one after the other."""

    xy: NDArray[np.float64]  # (vertices, 2), in the file's coordinates
    line: NDArray[np.int64]  # of each vertex, from 0
    properties: RoadProperties  # of each line
    crs: str | None  # as the file names it
    notes: tuple[str, ...]


def is_json(text: str) -> bool:
    """Whether `text` opens as JSON does, and so is no table."""
    return text[:1000].lstrip(f" \t\n{_RECORD_SEPARATOR}[").startswith("{")


@lru_cache(maxsize=1)  # it is checked as the scenario is loaded, and used when the feeder is known
def read_centre_lines(text: str) -> CentreLines:
    """The roads in the GeoJSON `text`. The message of an `InputError` is for the caller to give a place."""
    content = _parse(text)
    lines: list[list[Any]] = []
    owners: list[int] = []
    features = _features(content)
    for number, feature in enumerate(features):
        own = list(_lines(feature.get("geometry", feature), number))
        lines += own
        owners += [number] * len(own)
    if not lines:
        raise InputError(f"it has no LineString or MultiLineString. {_EXPORT}")
    notes = []
    if without_lines := len(features) - len(set(owners)):
        notes.append(f"Left out, as they hold no line: {without_lines:,} of {len(features):,} features.")
    properties, remarks = read_properties([_properties(features[owner]) for owner in owners])
    kept = np.flatnonzero(properties.is_road)
    if not len(kept):
        raise InputError(f'by its property "highway", none of its lines is a road for trucks. {_EXPORT}')
    lines = [lines[k] for k in kept]
    return CentreLines(
        xy=_coordinates(lines, [owners[k] for k in kept]),
        line=np.repeat(np.arange(len(lines)), list(map(len, lines))),
        properties=RoadProperties._make(values[kept] for values in properties),
        crs=_crs_name(content),
        notes=(*notes, *remarks),
    )


def _parse(text: str) -> Any:
    text = text.replace(_RECORD_SEPARATOR, "").replace("\N{NO-BREAK SPACE}", " ")
    try:
        try:
            return json.loads(text, strict=False)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data" or error.colno > 1:
                raise
            return [json.loads(line) for line in text.split("\n") if line.strip()]  # a feature to a line
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}. {_EXPORT}") from None


def _features(content: Any) -> list[dict[str, Any]]:
    if isinstance(content, dict):
        if "geometryType" in content or content.get("type") == "Topology":
            raise InputError(f"this is Esri JSON or TopoJSON, not GeoJSON. {_EXPORT}")
        content = content.get("features", [content])
    if not isinstance(content, list) or not all(isinstance(feature, dict) for feature in content):
        raise InputError(f'its "features" are not a list of objects. {_EXPORT}')
    return content


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    properties = feature.get("properties")
    return properties if isinstance(properties, dict) else {}


def _lines(geometry: Any, feature: int) -> Iterator[list[Any]]:
    """Each line of a geometry that has two points or more."""
    if not isinstance(geometry, dict):
        return
    kind = str(geometry.get("type")).lower()
    if kind == "geometrycollection" and isinstance(geometry.get("geometries"), list):
        for part in geometry["geometries"]:
            yield from _lines(part, feature)
    elif kind in ("linestring", "multilinestring"):
        coordinates = geometry.get("coordinates") or []
        lines = [coordinates] if kind == "linestring" else coordinates
        if not isinstance(lines, list) or not all(isinstance(line, list) for line in lines):
            raise _no_points(feature)
        yield from (line for line in lines if len(line) > 1)


def _coordinates(lines: list[list[Any]], features: list[int]) -> NDArray[np.float64]:
    xy = _points(list(chain.from_iterable(lines)))
    if xy is None:
        raise _no_points(
            next(feature for line, feature in zip(lines, features, strict=True) if _points(line) is None)
        )
    return xy


def _points(positions: list[Any]) -> NDArray[np.float64] | None:
    """Without their heights; None unless each is at least two finite numbers."""
    try:
        xy = np.array([position[:2] for position in positions], float)
    except (TypeError, ValueError, KeyError, OverflowError):
        return None
    return xy if xy.shape == (len(positions), 2) and (np.abs(xy) < LARGEST).all() else None


def _no_points(feature: int) -> InputError:
    return InputError(
        f"feature {feature + 1}: its coordinates are not lists of [x, y]. Mend it, or take it out."
    )


def _crs_name(content: Any) -> str | None:
    crs = content.get("crs") if isinstance(content, dict) else None
    if not isinstance(crs, dict):
        return str(crs) if crs else None
    stated = _properties(crs)
    if "code" in stated:
        return f"EPSG:{stated['code']}"
    return str(stated.get("name") or stated.get("href") or crs)
