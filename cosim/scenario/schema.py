"""The scenario file's keys. `docs/scenario.md` is generated from their docstrings."""

from collections.abc import Sized
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, SkipValidation, field_validator, model_validator

from cosim.costs import Costs
from cosim.devices.device import Device, Installed
from cosim.devices.ev_station import EvStation
from cosim.devices.pv import Pv
from cosim.devices.storage import Storage
from cosim.io import limits
from cosim.io.fields import (
    LARGEST,
    Amount,
    Bus,
    Buses,
    Candidates,
    Hourly,
    PerUnit,
    Positive,
    Section,
    Seed,
    Share,
)
from cosim.io.series.readings import StudySteps
from cosim.scenario.loads import Load
from cosim.scenario.outages import Outage, Reliability
from cosim.scenario.time import Time
from cosim.tariff.bill import Billing, billing_of
from cosim.tariff.section import Tariff
from cosim.upgrades.offer import Compare, Upgrade
from cosim.upgrades.work import Work

FORMAT = 1
MapPoint = Annotated[
    list[Annotated[float, Field(gt=-LARGEST, lt=LARGEST)]], Field(min_length=2, max_length=2)
]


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
    """Where trucks drive. With no file and no links they drive along the feeder. See [roads](roads.md)."""

    file: str | None = None
    """Centre lines in GeoJSON, or a road table with the columns of `[[roads.link]]`."""
    speed_kmh: Annotated[float, Field(ge=1, le=300)] = 30.0
    """The speed where no other is given."""
    hookup_minutes: Annotated[float, Field(ge=0, le=1440)] = 15.0
    """Added to every move."""
    partial_steps: bool = False
    """Whether a truck may deliver for what a move leaves of its last step. Otherwise a move takes whole steps."""
    congestion: Hourly | None = None
    """For each hour of the day, travel time over free-flowing time."""
    traffic: dict[Bus, Hourly] = {}
    """Further such profiles, by the names that roads use."""
    depot: Bus | None = None
    """The bus of every truck that has no `bus` or `candidates`. It has room for all."""
    trucks_per_stop: Annotated[int, Field(ge=1, le=limits.MAX_UNITS)] | None = None
    """How many may connect at one bus at once. Left out: any number."""
    geojson: str | None = None
    """Centre lines as GeoJSON text, in place of `file`."""
    crs: str | None = None
    """The centre lines' coordinates: a code such as `"EPSG:2227"`, or `"m"` or `"ft"` for a local grid. Left out: the system that the file names, else longitude and latitude."""
    feeder_crs: str | None = None
    """The same, of the feeder's bus coordinates. Left out: those of the centre lines, or longitude and latitude."""
    places: dict[Bus, MapPoint] = {}
    """The `[x, y]` of buses, in the centre lines' coordinates. They come before the feeder's own."""
    snap_km: Annotated[float, Field(gt=0, le=100)] = 0.5
    """How far from a centre line a stop may be."""
    speed_unit: Literal["km/h", "mph"] | None = None
    """Of the centre lines' speeds that state none: `"km/h"` or `"mph"`. Left out: km/h, with a note."""
    link: list[Link] = []

    @model_validator(mode="after")
    def _has_centre_lines(self) -> Self:
        for key in ("crs", "feeder_crs", "places", "speed_unit"):
            if getattr(self, key) and self.geojson is None:
                raise ValueError(f"{key} applies only to centre lines. Name a GeoJSON file, or leave it out")
        return self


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
    """`plan`, and a robust schedule, minimise this quantile of the drawn days' offsets. Left out: their mean."""
    robust: bool = False
    """Find one schedule for all the drawn days, in place of the best for the forecast."""
    hold_share: Annotated[float, Field(gt=0, le=0.99)] | None = None
    """The share of days to hold on, which is tested on fresh ones. It implies `robust`, and replaces `quantile`."""
    robust_draws: Annotated[int, Field(ge=2, le=limits.MAX_DRAWS)] | None = None
    """Days drawn for a robust schedule. Left out: 200, or more for a `quantile` or a `hold_share`."""
    plan_draws: Annotated[int, Field(ge=1, le=1000)] = 10
    """Days drawn for a plan that is not robust. Each has a schedule of its own."""
    test_draws: Annotated[int, Field(ge=1, le=limits.MAX_DRAWS)] = 100
    """Fresh days on which the result is tested. A `hold_share` is tested on no fewer than `robust_draws`."""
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
    """A whole scenario. Every list of devices here is a kind of device, with no other register."""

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
    upgrade: list[Upgrade] = []
    compare: Compare = Compare()
    reliability: Reliability | None = None
    outage: list[Outage] = []
    works: SkipValidation[tuple[Work, ...]] = Field(default=(), exclude=True)
    """What is built of the upgrades. No scenario file has this key."""

    @field_validator("works", mode="before")
    @classmethod
    def _is_never_given(cls, _works: Any) -> Any:
        raise ValueError("this is no key of a scenario. Put what may be built under [[upgrade]]")

    @field_validator("outage")
    @classmethod
    def _outages_have_names(cls, outages: list[Outage]) -> list[Outage]:
        return [
            outage.model_copy(update={"name": outage.name or f"outage{number}"})
            for number, outage in enumerate(outages, 1)
        ]

    @property
    def has_outages(self) -> bool:
        """Whether it has failures or named events to study."""
        return bool(self.outage) or self.reliability is not None

    @property
    def devices(self) -> list[Installed]:
        """Every device, in the order of the tables above."""
        return [
            Installed(table, number, device)
            for table in self.device_tables()
            for number, device in enumerate(getattr(self, table))
        ]

    @property
    def scheduled(self) -> list[Installed]:
        """The devices that a schedule can name: the storage units, then the others that have a name."""
        named = [installed for installed in self.devices if installed.has_name]
        return sorted(named, key=lambda installed: not isinstance(installed.device, Storage))

    @classmethod
    def device_tables(cls) -> dict[str, type[Device]]:
        """Each kind of device, by the name of its table."""
        tables = {}
        for table, field in cls.model_fields.items():
            for kind in get_args(field.annotation):
                if isinstance(kind, type) and issubclass(kind, Device):
                    tables[table] = kind
        return tables

    @property
    def hold_years(self) -> int:
        """The years of growth for which an option must hold; 0 if nothing grows."""
        if not self.has_growth:
            return 0
        return int(self.costs.years) if self.compare.hold_years is None else self.compare.hold_years

    @property
    def hold_share(self) -> float | None:
        """The share of drawn days on which the feeder is asked to hold, if any."""
        return self.uncertainty.hold_share if self.uncertainty else None

    @property
    def is_robust(self) -> bool:
        """Whether one schedule is to serve all the drawn days."""
        return bool(self.uncertainty and (self.uncertainty.robust or self.hold_share))

    @property
    def has_growth(self) -> bool:
        """Whether later years differ from today in their load or PV."""
        return bool(self.load.growth or any(plant.growth for plant in self.pv))

    @property
    def step_hours(self) -> float:
        return self.time.step_minutes / 60

    @property
    def day_steps(self) -> int:
        return round(1440 / self.time.step_minutes)

    @property
    def steps(self) -> int:
        return self.time.steps or next(iter(self.lengths().values()), self.day_steps)

    @property
    def study_steps(self) -> StudySteps:
        return self.time.study_steps(self.steps)

    def billing(self) -> Billing:
        """The tariff, laid on the study's steps."""
        return billing_of(self.tariff, self.study_steps, self.time.clock_hour)

    @property
    def preferred_shapes(self) -> str:
        """`feeder.shapes`, with "auto" decided."""
        if self.feeder.shapes != "auto":
            return self.feeder.shapes
        return "yearly" if self.time.clock_hour + self.steps * self.step_hours > 24 + 1e-9 else "daily"

    def as_dict(self) -> dict[str, Any]:
        """The keys as a scenario writes them. The meters are a DataFrame: they can be too many for lists."""
        left_out = {"load": {"meters"} if self.load.group else {"meters", "group"}}
        data = self.model_dump(by_alias=True, exclude=left_out, exclude_none=True, warnings=False)
        for table in ("upgrade", "compare", "outage"):
            if getattr(self, table) == Spec.model_fields[table].default:
                del data[table]
        if self.load.meters is not None:
            data["load"]["meters"] = self.load.meters.copy()
        return data

    def lengths(self) -> dict[str, int]:
        """The number of steps according to each key that has a say in it."""
        series = {**self.load.series(), "tariff.price": self.tariff.price}
        series["tariff.export_price"] = self.tariff.export_price
        for installed in self.devices:
            series[f"the profile of {installed.label}"] = getattr(installed.device, "profile", None)
        found = {key: len(values) for key, values in series.items() if isinstance(values, Sized)}
        return ({"time.steps": self.time.steps} if self.time.steps else {}) | found
