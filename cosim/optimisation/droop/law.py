"""What a unit does with no forecast, from the clock, its charge E and its terminal voltage v.

    kW   = scheduled kW + recovery × (E − scheduled E) + volt-watt(v)
    kvar = scheduled kvar + volt-var(v)
    curve(v) = low slope × (low edge − v)⁺ − high slope × (v − high edge)⁺

The first two terms together stay within the rating, and so does the sum. The charge stays within the corridor from
which the day can still end at its starting charge. Reactive power gets what real power leaves of the kVA.

Settings and states may have further axes at their end, for many candidates and days at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats, Ints

Values = Any  # a number, or an array of them by candidate and day
WATT = 0
VAR = 1


@dataclass(frozen=True)
class RoutedUnit:
    """A storage unit on its route. The arrays are by step."""

    name: str
    store: dict[str, float]  # the fields of a `controls.STORE`
    capacity_kwh: float
    controls: tuple[int, ...]  # in the table of controls: its kW, and its kvar if it has any
    buses: tuple[str, ...]  # where it connects in the day
    stop: Ints  # among `buses`; any while it is on the road
    share: Floats  # of the step, for which it is connected
    driving_kwh: Floats
    lowest_kwh: Floats  # the corridor, at the step's end
    highest_kwh: Floats

    def rating(self, kind: int) -> float:
        """In kW for `WATT`, and in kvar for `VAR`."""
        return self.store["kw" if kind == WATT else "kva"]

    def kept_kwh(self, t: int, stored_kwh: Values) -> Values:
        """What self-discharge and driving in step `t` leave of `stored_kwh`."""
        return stored_kwh * self.store["retention"] - self.driving_kwh.item(t)

    def stored_after(self, t: int, stored_kwh: Values, kw: Values) -> Values:
        """The kWh after step `t` at `kw` (eq 6)."""
        spent_kwh = np.maximum(kw * self.store["discharge_hours"], kw * self.store["charge_hours"])
        return self.kept_kwh(t, stored_kwh) - spent_kwh

    def kw_between(self, t: int, before_kwh: Values, after_kwh: Values) -> Values:
        """The power that takes it from one charge to the other in step `t`, as far as its rating allows."""
        spent_kwh = self.kept_kwh(t, before_kwh) - after_kwh
        kw = np.minimum(spent_kwh / self.store["discharge_hours"], spent_kwh / self.store["charge_hours"])
        return self.within_rating(t, kw)

    def within_rating(self, t: int, kw: Values) -> Values:
        """The nearest power to `kw` that it can hold through step `t`."""
        most_kw = self.share.item(t) * self.store["kw"]
        return _between(kw, -most_kw, most_kw)


class Curve(NamedTuple):
    """A dead band, and the kW or kvar for each pu beyond its edges."""

    low_pu: Values
    high_pu: Values
    low_slope: Values
    high_slope: Values


@dataclass(frozen=True)
class UnitSettings:
    """What is entered in one unit."""

    scheduled_kwh: Floats  # (steps + 1,): at the start of the day, and at each step's end
    kvar: Floats  # (steps,)
    recovery: Values  # kW for each kWh above the scheduled charge
    curves: Sequence[Sequence[Curve]]  # by stop: volt-watt, and volt-var if it has reactive power


class StepLaw(NamedTuple):
    """One unit in one step: all that is known before its voltage."""

    base: tuple[Values, Values]  # kW and kvar inside the dead bands
    least_kw: Values
    most_kw: Values
    kva: float
    curves: Sequence[Curve]


def step_law(unit: RoutedUnit, settings: UnitSettings, t: int, stored_kwh: Values) -> StepLaw:
    """For step `t`, which the unit starts with `stored_kwh`."""
    before_kwh = settings.scheduled_kwh[t]
    scheduled_kw = unit.kw_between(t, before_kwh, settings.scheduled_kwh[t + 1])
    base_kw = unit.within_rating(t, scheduled_kw + settings.recovery * (stored_kwh - before_kwh))
    return StepLaw(
        base=(base_kw, settings.kvar[t]),
        least_kw=unit.kw_between(t, stored_kwh, unit.highest_kwh.item(t)),
        most_kw=unit.kw_between(t, stored_kwh, unit.lowest_kwh.item(t)),
        kva=unit.share.item(t) * unit.store["kva"],
        curves=settings.curves[unit.stop[t]],
    )


def sweep(laws: Sequence[StepLaw], rise: Floats, power: list[Values], voltage_pu: list[Values]) -> None:
    """One Gauss-Seidel sweep towards the point where curves and feeder agree. Each curve in turn is met exactly.

    Args:
        laws: By unit.
        rise: (controls, units): the pu by which a kW or kvar raises each terminal.
        power: By control: each unit's kW, and then its kvar if it has any. It is changed in place.
        voltage_pu: By unit, at `power`. It is changed in place.
    """
    control = 0
    for number, law in enumerate(laws):
        for kind, curve in enumerate(law.curves):
            own_rise = max(rise.item(control, number), 0.0)
            base = law.base[kind]
            at_base_pu = voltage_pu[number] + own_rise * (base - power[control])
            below_pu = np.maximum(curve.low_pu - at_base_pu, 0)
            above_pu = np.maximum(at_base_pu - curve.high_pu, 0)
            wanted = (
                base
                + below_pu * (curve.low_slope / (1 + curve.low_slope * own_rise))
                - above_pu * (curve.high_slope / (1 + curve.high_slope * own_rise))
            )
            if kind == WATT:
                given = _between(wanted, law.least_kw, law.most_kw)
            else:
                spare_kvar = np.sqrt(np.maximum(law.kva**2 - power[control - 1] ** 2, 0))
                given = _between(wanted, -spare_kvar, spare_kvar)
            change = given - power[control]
            power[control] = given
            for other in range(len(laws)):
                voltage_pu[other] = voltage_pu[other] + rise.item(control, other) * change
            control += 1


def _between(value: Values, low: Values, high: Values) -> Values:
    """As `np.clip`, which is several times slower on small arrays."""
    return np.minimum(np.maximum(value, low), high)
