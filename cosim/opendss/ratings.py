"""The current that each conductor may carry: at every terminal and winding, and in every season."""

import json
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cosim.io.dss.script import Script
from cosim.opendss.engine import Dss, ask, ask_numbers, each, option
from cosim_controllers.arrays import Complexes, Floats, Ints

SEASONAL_OVERLOAD = 1.1  # OpenDSS allows a transformer this much of its seasonal kVA, as of its nameplate's
# The two ends of a line differ by its charging current. Below this share of the rating, a search watches one.
SAME_CURRENT = 1e-4
# What a line has if the script gives it no rating.
DEFAULT_NORMAL_AMPS = 400
DEFAULT_EMERGENCY_AMPS = 600
_STATES_DEFAULT_AMPS = re.compile(rf"\bnor(m|ma\w*)?\W+{DEFAULT_NORMAL_AMPS}(\.0*)?\b", re.IGNORECASE)
_HOUR_ROUNDING = 1e-9  # so that a sum of steps that falls just short of a whole hour counts as that hour


@dataclass(frozen=True)
class RatedConductor:
    """One conductor at one terminal or winding of a branch, with the current that it may carry."""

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
    """The ratings of a feeder's branches."""

    conductors: tuple[RatedConductor, ...]  # those of a branch stand together
    season_curve: str  # gives the season from the hour; empty if the normal ratings hold all year

    @cached_property
    def branches(self) -> list[str]:
        """The names of the rated branches, in the order of `loading`."""
        return list(dict.fromkeys(conductor.branch for conductor in self.conductors))

    def season(self, dss: Dss, hour: float) -> int | None:
        """The season, from 0, at `hour` of the engine's clock; None if the normal ratings hold all year."""
        if not self.season_curve:
            return None
        dss.XYCurves.Name(self.season_curve)
        dss.XYCurves.X(math.floor(hour + _HOUR_ROUNDING))
        return math.trunc(dss.XYCurves.Y())

    def _amps_in(self, season: int | None) -> Floats:
        if season not in self._amps:
            self._amps[season] = np.array([conductor.amps(season) for conductor in self.conductors])
        return self._amps[season]

    def loading(self, currents: Complexes, season: int | None) -> Floats:
        """Each rated branch's highest current as a share of its rating.

        Args:
            currents: The engine's currents of all branches, in amps; or a row of them for each step.
            season: As `season` gives it.
        """
        shares = np.abs(currents.take(self._positions, axis=-1)) / self._amps_in(season)
        return np.maximum.reduceat(shares, self._starts, axis=-1)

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


class CurrentOffsets(NamedTuple):
    """The layout of the engine's currents of all branches."""

    starts: dict[str, int]  # where each branch begins, by its full name in lower case
    size: int


def current_offsets(dss: Dss) -> CurrentOffsets:
    """Where each branch begins among the currents that `dss` gives for all branches."""
    branches = dss.PDElements
    *starts, size = np.cumsum([0, *(branches.AllNumConductors() * branches.AllNumTerminals())]).tolist()
    names = [name.lower() for name in branches.AllNames()]
    # Of two branches with one name, the engine means the first by it.
    return CurrentOffsets(dict(reversed(list(zip(names, starts, strict=False)))), size)


def series_nodes(dss: Dss) -> Ints:
    """The node of each of the engine's currents of all branches; ground, which is 0, for a shunt or disabled one.

    OpenDSS's loss is the sum of Re(V × conj(I)) over these. They hold until a command rewires the circuit.
    """
    starts, size = current_offsets(dss)
    nodes = np.zeros(size, np.int64)
    for name in each(dss.PDElements):
        if not dss.PDElements.IsShunt():
            own = dss.CktElement.NodeRef()
            start = starts[name.lower()]
            nodes[start : start + len(own)] = own
    return nodes


def states_default_amps(script: Script) -> bool:
    """Whether the script itself rates anything but a reactor at the default, so that a line may mean it."""
    return any(
        _STATES_DEFAULT_AMPS.search(command) and "reactor." not in command.lower()
        for command in script.commands
    )


def read_ratings(dss: Dss, branches: Iterable[str], default_amps_are_meant: bool) -> Ratings:
    """The ratings of those branches that have one.

    Args:
        dss: An engine that has solved the circuit with no load.
        branches: Full names in lower case, such as "line.632671".
        default_amps_are_meant: Whether a line with the engine's default rating counts as rated.
    """
    curve = option(dss, "seasonsignal")
    in_force = option(dss, "seasonrating") == "yes" and curve in dss.XYCurves.AllNames()
    offsets = current_offsets(dss).starts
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
    rated = [one for one in conductors if min((one.normal_amps, *one.seasonal_amps)) > 0]
    return Ratings(tuple(rated), curve if in_force else "")


def _has_own_rating(dss: Dss, name: str, default_amps_are_meant: bool) -> bool:
    if name.startswith("line."):
        if default_amps_are_meant:
            return True
        line = dss.CktElement
        return line.NormalAmps() != DEFAULT_NORMAL_AMPS or line.EmergAmps() != DEFAULT_EMERGENCY_AMPS
    return "NormAmps" in json.loads(dss.Element.ToJSON())  # which lists what the script has set


def _of_terminals(
    dss: Dss, name: str, offset: int, seasonal_amps: list[float], no_load_currents: Complexes
) -> list[RatedConductor]:
    count = dss.CktElement.NumConductors()
    amps = dss.CktElement.NormalAmps()
    phases = range(dss.CktElement.NumPhases())
    seasonal = tuple(seasonal_amps)

    def rated(row: int, is_distinct: bool) -> RatedConductor:
        return RatedConductor(
            branch=name,
            position=offset + row,
            rows=(row,),
            return_row=None,
            normal_amps=amps,
            seasonal_amps=seasonal,
            is_distinct=is_distinct,
        )

    found = [rated(near, is_distinct=True) for near in phases]
    for near in phases:
        far = count + near
        charging = abs(no_load_currents[offset + near] + no_load_currents[offset + far])
        found.append(rated(far, is_distinct=bool(charging > SAME_CURRENT * amps)))
    return found


def _of_windings(dss: Dss, name: str, offset: int, seasonal_kva: list[float]) -> list[RatedConductor]:
    """The ratings are stated for the first winding. Each other has its share of them, by its kVA."""
    count = dss.CktElement.NumConductors()
    phases = dss.CktElement.NumPhases()
    normal_kva = float(ask(dss, name, "normhkva"))
    kvas = ask_numbers(dss, name, "kvas")
    found = []
    for winding, (kv, kva) in enumerate(zip(ask_numbers(dss, name, "kvs"), kvas, strict=True)):
        phase_kv = kv if phases == 1 else kv / 3**0.5
        amps_per_kva = kva / kvas[0] / phases / phase_kv
        seasonal = tuple(SEASONAL_OVERLOAD * amps_per_kva * rating for rating in seasonal_kva)
        for phase in range(phases):
            row = winding * count + phase
            # An autotransformer's low side carries the series winding's current too.
            rows = (row, phases + phase) if name.startswith("autotrans.") and winding == 1 else (row,)
            return_row = row + 1 if phases == 1 and name.startswith("transformer.") else None
            found.append(
                RatedConductor(
                    branch=name,
                    position=offset + row,
                    rows=rows,
                    return_row=return_row,
                    normal_amps=amps_per_kva * normal_kva,
                    seasonal_amps=seasonal,
                    is_distinct=True,
                )
            )
    return found
