"""A battery, fixed or on a truck: an OpenDSS Storage that follows setpoints."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ModelWrapValidatorHandler, model_validator

from cosim.costs import Costs, OnPower, Term
from cosim.devices.device import CONSTANT_POWER, ControlRange, Device, Site
from cosim.finance.ageing import Ageing, CycleLife, Cycles, life_used
from cosim.finance.cash_flow import Asset
from cosim.io.fields import (
    Amount,
    Bus,
    Buses,
    Candidates,
    Efficiency,
    Name,
    Positive,
    Range,
    RangeFromZero,
    Share,
)
from cosim_controllers.arrays import Floats
from cosim_controllers.controls import UNLIMITED

SIZES = ("kw", "hours")  # what `plan` may choose besides the bus, each within its own range
SAME_SOC = 1e-9


class Storage(Device):
    """A battery, fixed or on a truck."""

    name: Name = ""
    """Left out: `storage1`, `storage2` and so on."""
    mobile: bool = False
    """Whether it is on a truck."""
    bus: Bus | None = None
    """Where it stands, or where the truck starts and ends. Left out: `plan` chooses."""
    candidates: Candidates | None = None
    """The buses that `plan` chooses among, even if `bus` is given. Left out, or `"all"`: a truck's stops, or the three-phase primary buses but the source."""
    kw: Positive | None = None
    """Rated power."""
    kw_range: RangeFromZero | None = None
    """`plan` chooses `kw` in this range. If it starts at 0, the unit may be left unbought."""
    hours: Positive = 2.0
    """Rated energy over rated power."""
    hours_range: Range | None = None
    """`plan` chooses `hours` in this range. `hours = [1, 4]` means the same."""
    charge_efficiency: Efficiency = 0.95
    """The share of drawn energy that is stored."""
    discharge_efficiency: Efficiency = 0.95
    """The share of spent energy that is delivered."""
    self_discharge: Annotated[float, Field(ge=0, le=0.1)] = 0.0
    """The share of stored energy lost in an hour."""
    soc_min: Share = 0.2
    """The lowest state of charge."""
    soc_max: Share = 0.9
    """The highest state of charge."""
    soc_start: Share = 0.5
    """The state of charge at the start and at the end."""
    reserve: Share = 0.0
    """The share of its usable energy, from `soc_min` to `soc_max`, that the normal dispatch leaves for outages. If `soc_start` is left out, it rises to that level."""
    grid_forming: bool = False
    """Whether it may energise an island. Otherwise it only follows the grid or another unit."""
    reactive: bool = False
    """Whether it may give and take reactive power, within its kVA."""
    kva_per_kw: Annotated[float, Field(ge=1, le=10)] = 1.0
    """The inverter's rating over `kw`."""
    price_per_kw: Amount | None = None
    """In place of `costs.storage_per_kw`."""
    price_per_kwh: Amount | None = None
    """In place of `costs.storage_per_kwh`."""
    price: Amount = 0.0
    """For the site, whatever the unit's size."""
    life_years: Annotated[float, Field(ge=0.01, le=1000)] | None = None
    """Its calendar life. Left out: `costs.years`."""
    maintenance: Share | None = None
    """In place of `costs.maintenance`."""
    cycle_life: CycleLife | None = None
    """The full cycles that it lasts, or `[depth, cycles]` pairs. Left out: cycling does not wear it. See [ageing](money.md#ageing)."""
    end_of_life_capacity: Efficiency = 1.0
    """The share of its rated energy that is left at the end of its life. Every study runs it with that much."""
    stops: Buses | None = None
    """Where a truck may connect. Left out: the three-phase primary buses but the source, or those of them in the road table."""
    kwh_per_km: Amount = 0.0
    """What driving takes from the truck's battery."""
    max_moves_per_day: Annotated[int, Field(ge=0, le=1440)] | None = None
    """The trip home counts as a move. Left out: no limit."""
    price_per_move: Amount = 0.0
    """For each move of a truck, such as the crew's time. See [trucks](trucks.md)."""
    price_per_stop: Amount = 0.0
    """Capital cost of each of a truck's connection points, its home among them. `plan` keeps those that repay it."""
    max_stops: Annotated[int, Field(ge=1, le=10_000)] | None = None
    """The most connection points that a truck may have, its home among them. Left out: no limit."""
    seasonal: bool = False
    """Whether the truck is parked for each season, or each weighted day, instead of driven daily."""
    season_stops: list[Bus] | None = None
    """Where a seasonal truck is parked in each season of the study, in order. Left out: `dispatch` and `plan` choose."""

    dss_class = "storage"
    counts_as = "storage"
    is_in_base_case = False

    @property
    def size_kw(self) -> float:
        return self.kw or 0.0

    @property
    def left_out_as(self) -> str:
        return "storage"

    @property
    def kwh(self) -> float:
        """Its rated energy, as bought."""
        return self.size_kw * self.hours

    @property
    def capacity_kwh(self) -> float:
        """What it holds when full at the end of its life, and so in every study."""
        return self.kwh * self.end_of_life_capacity

    @property
    def is_optional(self) -> bool:
        """Whether `plan` may leave it unbought."""
        return self.kw_range is not None and self.kw_range[0] == 0

    @property
    def soc_floor(self) -> float:
        """The lowest state of charge outside an outage."""
        return self.soc_min + self.reserve * (self.soc_max - self.soc_min)

    @model_validator(mode="wrap")
    @classmethod
    def _starts_with_its_reserve(cls, keys: Any, validated: ModelWrapValidatorHandler[Self]) -> Self:
        unit = validated(keys)
        if not unit.reserve or unit.soc_start >= unit.soc_floor - SAME_SOC:
            return unit
        if "soc_start" in unit.model_fields_set:
            raise ValueError(
                f"reserve = {unit.reserve:g} keeps the charge at {unit.soc_floor:g} or more, but soc_start is "
                f"{unit.soc_start:g}. Raise soc_start, or leave it out"
            )
        return validated({**keys, "soc_start": min(round(unit.soc_floor, 12), unit.soc_max)})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.kw is None and self.kw_range is None:
            raise ValueError("give kw, or kw_range = [lowest, highest] for `plan` to choose from")
        if not self.soc_min <= self.soc_start <= self.soc_max or self.soc_min == self.soc_max:
            found = f"{self.soc_min:g}, {self.soc_start:g} and {self.soc_max:g}"
            raise ValueError(f"soc_min, soc_start and soc_max must rise in that order, not {found}")
        if not self.mobile and (self.stops or self.kwh_per_km or self.max_moves_per_day is not None):
            raise ValueError("stops, kwh_per_km and max_moves_per_day are for trucks: add mobile = true")
        return self

    @model_validator(mode="after")
    def _truck_keys(self) -> Self:
        for key in ("price_per_move", "price_per_stop", "max_stops", "seasonal", "season_stops"):
            if getattr(self, key) and not self.mobile:
                raise ValueError(f"{key} is for trucks: add mobile = true")
        if self.season_stops is not None and not self.seasonal:
            raise ValueError("season_stops is for a truck that is parked by season: add seasonal = true")
        if self.seasonal and self.max_moves_per_day is not None:
            raise ValueError("a seasonal truck is not driven daily: leave out max_moves_per_day")
        if self.max_stops and len(set(self.season_stops or [])) > self.max_stops:
            raise ValueError(f"season_stops names more buses than max_stops = {self.max_stops}")
        return self

    @property
    def connection_points(self) -> list[str]:
        """The buses at which a truck pays `price_per_stop`: its home, and the stops that it names."""
        home = [self.bus] if self.bus else []
        return list(dict.fromkeys([*home, *(self.stops or []), *(self.season_stops or [])]))

    def stops_in_summary(self) -> dict[str, list[str]]:
        """Its connection points, if they are priced, limited or seasonal; and its stop in each season."""
        if self.season_stops:
            return {"stops": self.connection_points, "season_stops": self.season_stops}
        return {"stops": self.connection_points} if self.price_per_stop or self.max_stops else {}

    def bus_in(self, season: int) -> str:
        """Its home during the season with this number."""
        return self.season_stops[season] if self.season_stops else self.bus or ""

    def range_of(self, size: str) -> list[float] | None:
        """The lowest and the highest value that `plan` may give one of `SIZES`; None if it is given."""
        return {"kw": self.kw_range, "hours": self.hours_range}[size]

    def placed(self, **choices: Any) -> Self:
        """The unit with these keys set, and nothing left to choose."""
        return self.model_copy(update={**choices, "candidates": None, "kw_range": None, "hours_range": None})

    def largest(self) -> Self:
        """The unit at the top of its ranges."""
        return self.placed(**{size: max(span) for size in SIZES if (span := self.range_of(size))})

    def physics(self, step_hours: float) -> dict[str, float]:
        """The fields of a `controls.STORE` that do not depend on where it is."""
        return {
            "kw": self.size_kw,
            "kva": self.size_kw * self.kva_per_kw,
            "min_kwh": min(self.soc_floor, self.soc_start) * self.capacity_kwh,
            "max_kwh": self.soc_max * self.capacity_kwh,
            "start_kwh": self.soc_start * self.capacity_kwh,
            "end_kwh": self.soc_start * self.capacity_kwh,
            "charge_hours": step_hours * self.charge_efficiency,
            "discharge_hours": step_hours / self.discharge_efficiency,
            "retention": (1 - self.self_discharge) ** step_hours,
            "kwh_per_km": self.kwh_per_km,
            "max_moves": UNLIMITED if self.max_moves_per_day is None else self.max_moves_per_day,
        }

    def spent_kw(self, kw: Floats | float) -> Floats:
        """How fast its charge falls while it gives `kw`. Both are negative where it charges."""
        return np.maximum(kw / self.discharge_efficiency, kw * self.charge_efficiency)

    def named_buses(self) -> list[str]:
        candidates = self.candidates if isinstance(self.candidates, list) else []
        return [*super().named_buses(), *candidates, *(self.stops or []), *(self.season_stops or [])]

    def controls(self, own_kw: Floats) -> list[ControlRange]:
        real = ControlRange("kw", low=-self.size_kw, high=self.size_kw)
        kva = self.size_kw * self.kva_per_kw
        return [real, ControlRange("kvar", low=-kva, high=kva)] if self.reactive else [real]

    def capital(self, costs: Costs) -> float:
        per_kw = costs.storage_per_kw if self.price_per_kw is None else self.price_per_kw
        per_kwh = costs.storage_per_kwh if self.price_per_kwh is None else self.price_per_kwh
        site = self.price if self.size_kw else 0.0
        site += self.price_per_stop * max(len(self.connection_points), 1) if self.size_kw else 0.0
        return site + self.size_kw * per_kw + self.kwh * per_kwh

    def asset(self, costs: Costs) -> Asset:
        maintenance = costs.maintenance if self.maintenance is None else self.maintenance
        return Asset(self.capital(costs), self.life_years or costs.years, maintenance)

    def ageing(self, costs: Costs, yearly: Cycles) -> Ageing:
        """Its life, if it goes through these cycles each year."""
        used = 0.0 if self.cycle_life is None else life_used(yearly, self.cycle_life)
        return Ageing(yearly.full, self.asset(costs).life_years, 1 / used if used else math.inf)

    def wear_per_kwh(self, costs: Costs) -> float:
        """The part of its price that a delivered kWh uses up, in cycles from `soc_min` to `soc_max`.

        A unit whose size is still open counts at its largest.
        """
        unit = self.largest()
        if self.cycle_life is None or not unit.kwh:
            return 0.0
        depth = self.soc_max - self.soc_min
        used = life_used(Cycles(np.array([depth]), np.ones(1)), self.cycle_life)
        return unit.capital(costs) * used / (depth * unit.capacity_kwh * self.discharge_efficiency)

    def cost_terms(self, costs: Costs) -> list[Term]:
        wear = self.wear_per_kwh(costs)
        return [Term("wear", "investment", OnPower(self.name, above_zero=wear))] if wear else []

    def dss_definition(self, site: Site, own_kw: Floats) -> list[str]:
        """By default a Storage would draw 1 % while idle, and follow a dispatch of its own."""
        kw = site.share * self.size_kw
        kva = kw * self.kva_per_kw
        words = [
            f"new {site.element} {site.connection}",
            f"kwrated={kw:.12g} kva={kva:.12g} kvarmax={kva:.12g} kvarmaxabs={kva:.12g}",
            f"kwhrated={site.share * self.capacity_kwh:.12g}",
            f"%stored={100 * self.soc_start:.12g} %reserve={100 * self.soc_min:.12g}",
            f"%effcharge={100 * self.charge_efficiency:.12g} %effdischarge={100 * self.discharge_efficiency:.12g}",
            f"%idlingkw=0 dispmode=external {CONSTANT_POWER}",
        ]
        return [" ".join(words)]

    def dss_setpoint(self, own_kw: float, kw: float, kvar: float, share: float) -> str:
        return f"kw={share * kw:.12g} kvar={share * kvar:.12g}"
