"""Controllers of the user's own: what one sees, what it returns, and two that are built that way."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

_HOMING_SHARE = 0.15  # of the rating: gently, or the recharge itself would sag the feeder


@dataclass(frozen=True)
class UnitStatus:
    """One battery at the start of a step."""

    bus: str | None
    """Where it can connect in this step; None while it is on the road."""
    destination: str
    """Where it is, or where it is driving to."""
    home: str
    soc: float
    soc_start: float
    rated_kw: float
    rated_kwh: float
    max_charge_kw: float
    """The most that it can draw for this whole step, as a positive number."""
    max_discharge_kw: float
    return_kw: float
    """The steady power that would bring it back to `soc_start` by the end of the day."""
    stops: tuple[str, ...]
    last_kw: float
    """What it gave in the step before."""


@dataclass(frozen=True)
class Observation:
    """What a controller knows at the start of a step."""

    step: int
    hour: float
    """Since the study began."""
    step_hours: float
    hours_left: float
    """In this day, this step included."""
    price: float
    day_prices: Sequence[float]
    """The whole day's, as a day-ahead tariff is known."""
    voltage_pu: Mapping[str, float]
    """Each bus's mean over its phases in the step before; empty in the first step."""
    units: Mapping[str, UnitStatus]


@dataclass(frozen=True)
class Action:
    """What one unit is to do in a step. Discharge is positive. A truck that drives gives no power."""

    kw: float = 0.0
    kvar: float = 0.0
    move_to: str | None = None


Controller = Callable[[Observation], Mapping[str, Action | float] | None]
"""Returns an action, or just kW, by unit name. Units that it leaves out idle."""


def _homing(unit: UnitStatus, seen: Observation, wanted_kw: float) -> float:
    """Give way to the end-of-day charge once waiting another step would put it out of reach."""
    later = seen.hours_left - seen.step_hours
    owed_kwh = unit.return_kw * seen.hours_left
    spare_kwh = _HOMING_SHARE * unit.rated_kw * later
    lowest_kw = (owed_kwh - spare_kwh) / seen.step_hours
    highest_kw = (owed_kwh + spare_kwh) / seen.step_hours
    kw = min(max(wanted_kw, lowest_kw), highest_kw)
    return min(max(kw, -unit.max_charge_kw), unit.max_discharge_kw)


@dataclass(frozen=True)
class TimeOfUse:
    """Charges while the price is below the day's mean and discharges while it is above. Trucks stay parked."""

    share: float = 0.25
    """The power that it uses, as a share of the rating."""

    def __call__(self, seen: Observation) -> dict[str, Action]:
        direction = float(np.sign(round(seen.price - float(np.mean(seen.day_prices)), 12)))
        return {
            name: Action(_homing(unit, seen, direction * self.share * unit.rated_kw))
            for name, unit in seen.units.items()
        }


@dataclass(frozen=True)
class VoltageDroop:
    """Discharges as its own bus sags and charges as it rises, by the last step's voltage. Trucks stay parked."""

    reference_pu: float = 1.0
    dead_band_pu: float = 0.02
    full_power_pu: float = 0.08
    """The distance from the reference at which it gives its whole rating."""

    def __call__(self, seen: Observation) -> dict[str, Action]:
        actions = {}
        for name, unit in seen.units.items():
            sag = self.reference_pu - seen.voltage_pu.get(unit.destination, self.reference_pu)
            share = np.sign(sag) * np.interp(abs(sag), [self.dead_band_pu, self.full_power_pu], [0, 1])
            # Going all the way would hunt, since the voltage that it sees holds its own last power.
            actions[name] = Action(_homing(unit, seen, (float(share) * unit.rated_kw + unit.last_kw) / 2))
        return actions
