"""The scenario file's keys. `docs/scenario.md` is generated from their docstrings."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cosim.io import limits
from cosim.io.fields import (
    Amount,
    Bus,
    Buses,
    Candidates,
    Efficiency,
    Hourly,
    Name,
    PerUnit,
    Positive,
    Price,
    Profile,
    Range,
    Section,
    Seed,
    Share,
)

FORMAT = 1


class Band(Section):
    v_min: PerUnit = 0.95
    """The lowest allowed voltage, in pu."""
    v_max: PerUnit = 1.05
    """The highest allowed voltage, in pu."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.v_min >= self.v_max:
            raise ValueError(f"v_min ({self.v_min:g}) must be below v_max ({self.v_max:g})")
        return self


class Level(Band):
    """A band for one voltage level."""

    kv: Positive
    """The level's line-to-line base voltage, as `cosim init` lists it."""


class Feeder(Band):
    """The circuit and its voltage band."""

    master: str
    """`"ieee33"`, or the path of a DSS script."""
    monitor: Buses | None = None
    """The buses that count in the offset. Left out: all."""
    shapes: Literal["auto", "daily", "yearly"] = "auto"
    """Which shape an element follows if it has both. `auto` takes the daily one if the study ends by hour 24, else the yearly one."""
    level: list[Level] = []


class Time(Section):
    """The study's steps."""

    step_minutes: Annotated[float, Field(ge=1, le=1440)] = 60
    """The length of a step. It must divide a day."""
    steps: Annotated[int, Field(ge=1, le=limits.MAX_STEPS)] | None = None
    """The number of steps. Profiles of one day repeat to fill them. Left out: the profiles' length, or one day if there are none."""
    start_hour: Annotated[float, Field(ge=0, le=8784)] = 0
    """Where the study starts on the clock of the feeder's own shapes, the EV stations and the traffic."""

    @model_validator(mode="after")
    def _divides_a_day(self) -> Self:
        if abs(1440 / self.step_minutes - round(1440 / self.step_minutes)) > 1e-9:
            raise ValueError(f"step_minutes ({self.step_minutes:g}) must divide a day, as 15, 30 and 60 do")
        if abs(math.remainder(60 * self.start_hour, self.step_minutes)) > 1e-6:
            raise ValueError(f"start_hour ({self.start_hour:g}) must be a whole number of steps")
        return self


class Load(Section):
    """The feeder's loads."""

    profile: Profile | None = None
    """Multiplies the loads' nominal power. Left out: the feeder's own load shapes, else constant."""


class Tariff(Section):
    """What energy costs at the substation."""

    price: Price = 0.0
    """For each imported kWh: one number or a profile."""
    export_price: Price = 0.0
    """For each exported kWh: one number or a profile."""
    currency: Name = "CNY"
    """The name that the report gives to money."""


class Pv(Section):
    """A PV plant."""

    name: Name = ""
    """Left out: `pv1`, `pv2` and so on."""
    bus: Bus
    """Where it stands."""
    kw: Positive
    """Its output at a profile value of 1."""
    profile: Profile
    """Irradiance as a share of `kw`."""
    deviation: Share = 0.0
    """Above 0, each step is drawn from a Beta distribution around the profile, with this standard deviation over its mean."""
    seed: Seed = 0
    """Of those draws."""
    curtail: bool = False
    """Whether the dispatch may hold output back, at `costs.curtailment_per_kwh`."""
    price_per_kw: Amount = 0.0
    """Its capital cost, if it should count."""


class EvStation(Section):
    """A charging station, simulated vehicle by vehicle."""

    bus: Bus
    """Where it stands."""
    vehicles: Annotated[int, Field(ge=1, le=limits.MAX_VEHICLES)] = 2000
    """How many charge there each day."""
    peak_kw: Positive | None = None
    """Scales the curve to this peak."""
    kwh_per_km: Annotated[float, Field(gt=0, le=100)] = 0.15
    """A vehicle's energy use."""
    charger_kw: Annotated[float, Field(ge=0.1, le=1e4)] = 7.0
    """One charger's draw from the grid."""
    efficiency: Efficiency = 0.9
    """Of charging."""
    seed: Seed = 0
    """Of the Monte Carlo draws."""


class Storage(Section):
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
    kw_range: Range | None = None
    """`plan` chooses `kw` in this range."""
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
    reactive: bool = False
    """Whether it may give and take reactive power, within its kVA."""
    kva_per_kw: Annotated[float, Field(ge=1, le=10)] = 1.0
    """The inverter's rating over `kw`."""
    price_per_kw: Amount | None = None
    """In place of `costs.storage_per_kw`."""
    price_per_kwh: Amount | None = None
    """In place of `costs.storage_per_kwh`."""
    stops: Buses | None = None
    """Where a truck may connect. Left out: the three-phase primary buses but the source, or those of them in the road table."""
    kwh_per_km: Amount = 0.0
    """What driving takes from the truck's battery."""
    max_moves_per_day: Annotated[int, Field(ge=0, le=1440)] | None = None
    """The trip home counts as a move. Left out: no limit."""

    @property
    def kwh(self) -> float:
        return (self.kw or 0.0) * self.hours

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


class Costs(Section):
    """Prices, in the tariff's currency."""

    weights: list[Share] = [0.25, 0.25, 0.25, 0.25]
    """Of investment, operation, purchase and relocation. They sum to 1."""
    interest_rate: Share = 0.08
    """A year."""
    years: Annotated[float, Field(ge=0.01, le=1000)] = 20.0
    """The equipment's life."""
    storage_per_kw: Amount = 1000.0
    """Capital cost of rated power."""
    storage_per_kwh: Amount = 0.0
    """Capital cost of rated energy."""
    maintenance: Share = 0.02
    """The share of capital spent each year."""
    repairs: Amount = 0.0
    """A year, where there is equipment."""
    truck_per_month: Amount = 3000.0
    """For each truck."""
    per_km: Amount = 0.0
    """For each km driven."""
    curtailment_per_kwh: Amount = 1.0
    """For PV energy held back. It counts as operation."""

    @model_validator(mode="after")
    def _sum_to_one(self) -> Self:
        if len(self.weights) != 4 or abs(sum(self.weights) - 1) > 1e-6:
            raise ValueError(
                f"weights must be four numbers that sum to 1; these sum to {sum(self.weights):g}"
            )
        return self


class Search(Section):
    """How `dispatch`, `plan` and `hosting` search. The flags of the same names override these."""

    offset_tolerance: Amount = 0.0
    """Offset that is accepted in order to save money."""
    optimizer: Literal["psogsa", "pso", "gsa", "exact"] = "psogsa"
    """The method."""
    evaluator: Literal["fast", "opendss"] = "fast"
    """What scores the particles: the response model, or OpenDSS itself."""
    particles: Annotated[int, Field(ge=2, le=limits.MAX_PARTICLES)] = 50
    """In each layer."""
    iterations: Annotated[int, Field(ge=1, le=limits.MAX_ITERATIONS)] = 50
    """In each layer."""
    seed: Seed = 0
    """The same seed gives the same result."""
    polish: bool = True
    """Whether local search follows the swarm."""
    time_limit: Positive = 60.0
    """Seconds that `exact` may spend on its proof."""


class Link(Section):
    """A road. A road table has the same columns."""

    start: Bus = Field(alias="from")
    """A bus, or any name for a junction."""
    to: Bus
    """The other end."""
    km: Annotated[float, Field(gt=0, le=1e4)]
    """Its length."""
    speed_kmh: Annotated[float, Field(ge=1, le=300)] | None = None
    """Its free-flowing speed. Left out: `roads.speed_kmh`."""
    one_way: bool = False
    """Whether it can be driven only from `from` to `to`."""
    traffic: Bus | None = None
    """A name in `roads.traffic`. Left out: `roads.congestion` applies."""


class Roads(Section):
    """Where trucks drive. With no table and no links they drive along the feeder."""

    file: str | None = None
    """A road table, with the columns of `[[roads.link]]`."""
    speed_kmh: Annotated[float, Field(ge=1, le=300)] = 30.0
    """The speed where no other is given."""
    hookup_minutes: Annotated[float, Field(ge=0, le=1440)] = 15.0
    """Added to every move."""
    congestion: Hourly | None = None
    """For each hour of the day, travel time over free-flowing time."""
    traffic: dict[Bus, Hourly] = {}
    """Further such profiles, by the names that roads use."""
    depot: Bus | None = None
    """The bus of every truck that has no `bus` or `candidates`. It has room for all."""
    trucks_per_stop: Annotated[int, Field(ge=1, le=limits.MAX_UNITS)] | None = None
    """How many may connect at one bus at once. Left out: any number."""
    link: list[Link] = []


class Days(Section):
    """Studies of more than one day."""

    weights: list[Positive] | None = None
    """Makes the profiles separate days, each standing for this many days of the year (or this share)."""
    representative: Annotated[int, Field(ge=2, le=366)] = 6
    """How many days `plan` picks from a study longer than `rolling_after` days."""
    rolling_after: Annotated[int, Field(ge=1)] = 7
    """A longer study is dispatched day by day, with a rolling horizon."""
    lookahead_hours: Annotated[float, Field(ge=0, le=168)] = 4.0
    """How far that horizon sees past midnight."""


class Uncertainty(Section):
    """Draws days around the scenario's one day. With this table, results include the risk."""

    pv_deviation: Share = 0.2
    """The Beta irradiance's standard deviation over its mean."""
    load_deviation: Annotated[float, Field(ge=0, le=0.5)] = 0.05
    """The load's standard deviation over its mean."""
    correlation: Annotated[float, Field(ge=0, lt=1)] = 0.8
    """Between one hour's error and the next."""
    quantile: Annotated[float, Field(gt=0, le=1)] | None = None
    """`plan` minimises this quantile of the drawn days' offsets. Left out: their mean."""
    plan_draws: Annotated[int, Field(ge=1, le=1000)] = 10
    """Days drawn for planning."""
    test_draws: Annotated[int, Field(ge=1, le=limits.MAX_DRAWS)] = 100
    """Fresh days on which the result is tested."""
    seed: Seed = 0
    """Of all these draws."""


class Switches(Section):
    """Lines that the search may open and close, once a day."""

    lines: Buses
    """Their names in the DSS scripts."""
    goal: Literal["offset", "losses"] = "offset"
    """`offset` ranks as the storage does: offset, then cost. `losses` ranks by lost energy alone."""
    open: list[list[Bus]] | None = None
    """The open ones, a list for each day (one list serves all). Left out: the search chooses."""


class Limits(Section):
    """Limits that rank before the voltage offset."""

    overloads: bool = False
    """Keep lines and transformers within their normal ratings."""
    export_kw: Amount | None = None
    """The most that may flow back into the substation."""


class Hosting(Section):
    """What `hosting` finds besides the capacity of the scenario's PV together."""

    buses: Candidates | None = None
    """Buses whose capacity is found alone, with no other scenario PV; `"all"` means the three-phase primary buses."""


class Spec(Section):
    format: Literal[1]
    """The version of this file's format."""
    feeder: Feeder
    time: Time = Time()
    load: Load = Load()
    tariff: Tariff = Tariff()
    pv: list[Pv] = []
    ev_station: list[EvStation] = []
    storage: Annotated[list[Storage], Field(max_length=limits.MAX_UNITS)] = []
    costs: Costs = Costs()
    search: Search = Search()
    roads: Roads = Roads()
    days: Days = Days()
    uncertainty: Uncertainty | None = None
    switches: Switches | None = None
    limits: Limits = Limits()
    hosting: Hosting = Hosting()

    @property
    def step_hours(self) -> float:
        return self.time.step_minutes / 60

    @property
    def day_steps(self) -> int:
        return round(1440 / self.time.step_minutes)

    @property
    def steps(self) -> int:
        return next(iter(self.lengths().values()), self.day_steps)

    @property
    def preferred_shapes(self) -> str:
        """`feeder.shapes`, with "auto" decided."""
        if self.feeder.shapes != "auto":
            return self.feeder.shapes
        return "yearly" if self.time.start_hour + self.steps * self.step_hours > 24 + 1e-9 else "daily"

    def as_dict(self) -> dict[str, Any]:
        return self.model_dump(by_alias=True, exclude_none=True, warnings=False)

    def lengths(self) -> dict[str, int]:
        """The number of steps according to each key that has a say in it."""
        series = {"load.profile": self.load.profile, "tariff.price": self.tariff.price}
        series["tariff.export_price"] = self.tariff.export_price
        series |= {f'the profile of pv "{plant.name}"': plant.profile for plant in self.pv}
        found = {key: len(values) for key, values in series.items() if isinstance(values, list)}
        return ({"time.steps": self.time.steps} if self.time.steps else {}) | found
