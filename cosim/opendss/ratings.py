"""The current that each conductor may carry: at every terminal and winding, and in every season."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.opendss.engine import Dss, ask, ask_numbers, option
from cosim_controllers.arrays import Complexes, Floats, Ints

SEASONAL_OVERLOAD = 1.1  # OpenDSS allows a transformer this much of its seasonal kVA, as of its nameplate's
# The two ends of a line differ by its charging current. Below this share of the rating, a search watches one.
SAME_CURRENT = 1e-4


@dataclass(frozen=True)
class RatedConductor:
    branch: str
    position: int  # among the currents of all branches
    rows: tuple[int, ...]  # of the branch's admittance matrix that add up to its current; its own first
    return_row: int | None  # the other end of a one-phase winding
    normal_amps: float
    seasonal_amps: tuple[float, ...]
    is_distinct: bool  # whether it can be the most loaded of its branch by a margin that matters

    def amps(self, season: int | None) -> float:
        """Its normal rating, unless it has one for `season`."""
        if season is not None and 0 <= season < len(self.seasonal_amps):
            return self.seasonal_amps[season]
        return self.normal_amps


@dataclass(frozen=True)
class Ratings:
    conductors: tuple[RatedConductor, ...]  # those of a branch stand together
    season_curve: str  # gives the season from the hour; empty if the normal ratings hold all year

    @cached_property
    def branches(self) -> list[str]:
        return list(dict.fromkeys(conductor.branch for conductor in self.conductors))

    def season(self, dss: Dss, hour: float) -> int | None:
        if not self.season_curve:
            return None
        dss.XYCurves.Name(self.season_curve)
        dss.XYCurves.X(math.floor(hour + 1e-9))
        return math.trunc(dss.XYCurves.Y())

    def _amps_in(self, season: int | None) -> Floats:
        if season not in self._amps:
            self._amps[season] = np.array([conductor.amps(season) for conductor in self.conductors])
        return self._amps[season]

    def loading(self, currents: Complexes, season: int | None) -> Floats:
        """Each branch's highest current over its rating. `currents` are those of all branches."""
        return np.maximum.reduceat(
            np.abs(currents.take(self._positions)) / self._amps_in(season), self._starts
        )

    @cached_property
    def _amps(self) -> dict[int | None, Floats]:
        return {}

    @cached_property
    def _positions(self) -> Ints:
        return np.array([conductor.position for conductor in self.conductors], np.int64)

    @cached_property
    def _starts(self) -> Ints:
        names = np.array([conductor.branch for conductor in self.conductors], object)
        return np.flatnonzero(np.concatenate([[True], names[1:] != names[:-1]]))


def current_offsets(dss: Dss) -> tuple[dict[str, int], int]:
    """Where each branch begins among the engine's currents of all branches, and their number."""
    branches = dss.PDElements
    starts = np.cumsum([0, *(branches.AllNumConductors() * branches.AllNumTerminals())]).tolist()
    return {name.lower(): start for name, start in zip(branches.AllNames(), starts, strict=False)}, starts[-1]


def read_ratings(dss: Dss, branches: Iterable[str], default_amps_are_meant: bool) -> Ratings:
    """Of those of `branches` that have a rating. The engine must have solved the circuit with no load."""
    curve = option(dss, "seasonsignal")
    in_force = option(dss, "seasonrating") == "yes" and curve in dss.XYCurves.AllNames()
    offsets, _ = current_offsets(dss)
    charging = dss.PDElements.AllCurrents().view(complex)
    conductors = []
    for name in dict.fromkeys(branches):
        seasonal = (
            in_force and name.startswith(("line.", "transformer.")) and int(ask(dss, name, "seasons")) > 1
        )
        by_season = ask_numbers(dss, name, "ratings") if seasonal else []
        dss.Circuit.SetActiveElement(name)
        if name.startswith(("transformer.", "autotrans.")):
            conductors += _of_windings(dss, name, offsets[name], by_season)
        elif by_season or _has_own_rating(dss, name, default_amps_are_meant):
            conductors += _of_terminals(dss, name, offsets[name], by_season, charging)
    rated = [each for each in conductors if min((each.normal_amps, *each.seasonal_amps)) > 0]
    return Ratings(tuple(rated), curve if in_force else "")


def _has_own_rating(dss: Dss, name: str, default_amps_are_meant: bool) -> bool:
    if name.startswith("line."):
        # A line that the script gives no rating has 400 A, and 600 A in an emergency.
        return default_amps_are_meant or (dss.CktElement.NormalAmps(), dss.CktElement.EmergAmps()) != (
            400,
            600,
        )
    return "NormAmps" in json.loads(dss.Element.ToJSON())  # which lists what the script has set


def _of_terminals(
    dss: Dss, name: str, offset: int, seasonal_amps: list[float], no_load_currents: Complexes
) -> list[RatedConductor]:
    count = dss.CktElement.NumConductors()
    amps = dss.CktElement.NormalAmps()
    near = range(dss.CktElement.NumPhases())
    found = [RatedConductor(name, offset + k, (k,), None, amps, tuple(seasonal_amps), True) for k in near]
    for k in near:
        charging = abs(no_load_currents[offset + k] + no_load_currents[offset + count + k])
        distinct = bool(charging > SAME_CURRENT * amps)
        far = count + k
        found.append(RatedConductor(name, offset + far, (far,), None, amps, tuple(seasonal_amps), distinct))
    return found


def _of_windings(dss: Dss, name: str, offset: int, seasonal_kva: list[float]) -> list[RatedConductor]:
    """The ratings are stated for the first winding. Each other has its share of them, by its kVA."""
    count = dss.CktElement.NumConductors()
    phases = dss.CktElement.NumPhases()
    normal_kva = float(ask(dss, name, "normhkva"))
    kvas = ask_numbers(dss, name, "kvas")
    found = []
    for winding, (kv, kva) in enumerate(zip(ask_numbers(dss, name, "kvs"), kvas, strict=True)):
        amps_per_kva = kva / kvas[0] / phases / (kv if phases == 1 else kv / 3**0.5)
        seasonal = tuple(SEASONAL_OVERLOAD * amps_per_kva * rating for rating in seasonal_kva)
        for phase in range(phases):
            row = winding * count + phase
            # An autotransformer's low side carries the series winding's current too.
            rows = (row, phases + phase) if name.startswith("autotrans.") and winding == 1 else (row,)
            return_row = row + 1 if phases == 1 and name.startswith("transformer.") else None
            normal = amps_per_kva * normal_kva
            found.append(RatedConductor(name, offset + row, rows, return_row, normal, seasonal, True))
    return found
