"""What a PV plant's inverter does: a fixed power factor, or the volt-var and volt-watt curves of IEEE 1547-2018.

With S its rating, V the mean voltage of its phases and P₀ the power on offer, reactive power has priority:

    Q = S volt_var(V)        P = min(P₀, rated kW × volt_watt(V), √(S² − Q²))

At a fixed power factor, P is at most S × the power factor, and Q follows P.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from cosim_controllers.arrays import Floats

Points = list[list[float]]  # each a voltage in pu, and a share of a rating

# The standard's defaults for category B. Its volt-watt curve ends at 20 % of the rated power, or less.
VOLT_VAR: Points = [[0.92, 0.44], [0.98, 0.0], [1.02, 0.0], [1.08, -0.44]]
VOLT_WATT: Points = [[1.06, 1.0], [1.10, 0.2]]
LOWEST_PU = 0.5  # of a curve's points
HIGHEST_PU = 1.5
NARROWEST_PU = 0.005  # between two points: a curve with a jump has no steady state


def _is_point(point: Any) -> bool:
    is_pair = isinstance(point, list | tuple) and len(point) == 2
    return is_pair and all(isinstance(each, int | float) and not isinstance(each, bool) for each in point)


def _curve(value: Any, standard: Points, least_share: float) -> bool | Points:
    if isinstance(value, bool):
        return value
    if not isinstance(value, list | tuple) or len(value) < 2 or not all(map(_is_point, value)):
        raise ValueError(f"must be true, false, or two or more points such as {standard}")
    points = [[float(pu), float(share)] for pu, share in value]
    if not all(LOWEST_PU <= pu <= HIGHEST_PU and least_share <= share <= 1 for pu, share in points):
        raise ValueError(
            f"each point is a voltage from {LOWEST_PU} to {HIGHEST_PU} pu and a share from {least_share:g} "
            f"to 1, as in {standard}"
        )
    for (pu, share), (next_pu, next_share) in pairwise(points):
        if round(next_pu - pu, 9) < NARROWEST_PU:
            raise ValueError(f"each point's voltage must be at least {NARROWEST_PU} pu above the one before")
        if next_share > share:
            raise ValueError(f"must not rise with the voltage, which it would drive further: see {standard}")
    if not any(share for _, share in points):
        raise ValueError("is 0 at every voltage. Leave it out, or give it other points")
    return points


VoltVar = Annotated[bool | Points, PlainValidator(lambda value: _curve(value, VOLT_VAR, -1))]
VoltWatt = Annotated[bool | Points, PlainValidator(lambda value: _curve(value, VOLT_WATT, 0))]


def points_of(key: bool | Points, standard: Points) -> Points:
    """The curve that a key's value stands for; no points if it is off."""
    if isinstance(key, bool):
        return standard if key else []
    return key


@dataclass(frozen=True)
class Inverter:
    """One plant's. Injection is positive, and a curve is level beyond its ends."""

    rated_kw: float
    kva: float
    kvar_per_kw: float  # at a fixed power factor; else 0
    volt_var: Points  # shares of `kva`
    volt_watt: Points  # shares of `rated_kw`

    @property
    def follows_voltage(self) -> bool:
        return bool(self.volt_var or self.volt_watt)

    @property
    def power_factor(self) -> float:
        """As OpenDSS writes it: negative while absorbing."""
        return math.copysign(1 / math.hypot(1, self.kvar_per_kw), self.kvar_per_kw)

    @property
    def most_kvar(self) -> float:
        """In either direction."""
        return self.kva * max((abs(share) for _, share in self.volt_var), default=1.0)

    def output(self, offered_kw: Floats | float, voltage_pu: Floats | float) -> tuple[Any, Any]:
        """Its kW and kvar in the steady state, with `offered_kw` from the panels and at `voltage_pu`.

        They are numbers, or arrays if an argument is one.
        """
        kw: Any = offered_kw
        if self.volt_watt:
            kw = np.minimum(kw, self.rated_kw * _share_at(self.volt_watt, voltage_pu))
        if self.volt_var:
            kvar = self.kva * _share_at(self.volt_var, voltage_pu)
            return np.minimum(kw, np.sqrt(self.kva**2 - kvar**2)), kvar
        kw = np.minimum(kw, self.kva * abs(self.power_factor))
        return kw, kw * self.kvar_per_kw


def _share_at(curve: Points, voltage_pu: Floats | float) -> Any:
    voltages, shares = zip(*curve, strict=True)
    return np.interp(voltage_pu, voltages, shares)
