"""What every kind of device tells the rest of the program.

In each step a device injects its *own power*, which follows from a profile, plus its *controls*, which a schedule
sets. Injection is positive: a load's own power is negative, and so is curtailment.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from cosim.costs import Costs, Term
from cosim.finance.cash_flow import Asset
from cosim.io.fields import Section
from cosim_controllers.arrays import Floats

# Outside its voltage range OpenDSS turns a device into an impedance.
CONSTANT_POWER = "model=1 vminpu=0.5 vmaxpu=1.5"
NO_GROWTH = "cosim_none"  # a GrowthShape that every circuit has


class Clock(NamedTuple):
    """The study's steps."""

    start_hour: float
    step_hours: float
    steps: int


class DayErrors(NamedTuple):
    """How one random day differs from the forecast."""

    sky: Floats  # standard normal, by step
    pv_deviation: float  # the irradiance's standard deviation over its mean
    rng: np.random.Generator  # for whatever else is drawn afresh


class ControlRange(NamedTuple):
    """One control of a device. Its limits are numbers, or arrays by step, and must have 0 between them."""

    quantity: Literal["kw", "kvar"]
    low: float | Floats
    high: float | Floats


class Site(NamedTuple):
    """Where a device goes in the OpenDSS circuit. It holds no text of the user's but checked bus names."""

    element: str  # its class and name
    connection: str  # the properties for its bus, phases and voltage
    share: float  # of each power that OpenDSS is to be told: a third in a positive-sequence circuit, else 1
    shape: str  # the name of the load shape that `new_shape` defines
    new_shape: Callable[[Floats], str]  # multipliers by step in, a command out


class Device(Section):
    """A subclass has the scenario's keys as fields, `bus` among them. With a `name`, a schedule can set it."""

    dss_class: ClassVar[str]
    counts_as: ClassVar[Literal["load", "pv", "generator", "storage"]]  # in a result's columns
    is_in_base_case: ClassVar[bool] = True  # False for what is bought in order to help the feeder

    if TYPE_CHECKING:
        bus: Any

    @property
    def size_kw(self) -> float:
        """The power against which its tolerances are set."""
        raise NotImplementedError

    @property
    def left_out_as(self) -> str:
        """What the base case does without, as in "without storage"; empty if it is the same there."""
        return ""

    @property
    def dss_name(self) -> str:
        """What its element's name is made from."""
        return getattr(self, "name", "")

    def named_buses(self) -> list[str]:
        """Every bus in its keys, to be checked against the feeder."""
        return [self.bus] if self.bus else []

    def own_kw(self, clock: Clock, number: int) -> Floats:
        """Its own power by step. `number` counts the devices of its kind, and keeps their draws apart."""
        return np.zeros(clock.steps)

    def drawn_kw(self, clock: Clock, number: int, errors: DayErrors) -> Floats:
        """Its own power on a random day."""
        return self.own_kw(clock, number)

    def with_own_kw(self, own_kw: Floats) -> Self:
        """The device in a scenario of just those steps in which its own power is `own_kw`."""
        return self

    def controls(self, own_kw: Floats) -> list[ControlRange]:
        """What a dispatch may set, in steps in which its own power is `own_kw`."""
        return []

    def refusal(self, given_kw: float, asked_kw: float) -> str:
        """What to say, after its name, when a schedule asks for real power beyond its control's range."""
        return f"gives {given_kw:.1f} kW of the {asked_kw:.1f} kW asked: that is its limit"

    def capital(self, costs: Costs) -> float:
        """Its price, in the tariff's currency."""
        return 0.0

    def asset(self, costs: Costs) -> Asset:
        """Its price, with its calendar life and its upkeep."""
        return Asset(self.capital(costs), costs.years, costs.maintenance)

    def cost_terms(self, costs: Costs) -> list[Term]:
        """What running it costs, beside the energy at the substation."""
        return []

    def dss_definition(self, site: Site, own_kw: Floats) -> list[str]:
        """The commands that add it to the circuit."""
        raise NotImplementedError

    def dss_setpoint(self, own_kw: float, kw: float, kvar: float, share: float) -> str:
        """The properties to edit for a step with this own power and these controls. `share` is its `Site`'s."""
        raise NotImplementedError


@dataclass(frozen=True)
class Installed:
    """A device, and its place in the scenario."""

    table: str
    number: int  # in its table, from 0
    device: Device

    @property
    def has_name(self) -> bool:
        """Whether its kind has that key."""
        return hasattr(self.device, "name")

    @property
    def name(self) -> str:
        """Its own, or else its table and number."""
        return getattr(self.device, "name", f"{self.table} {self.number + 1}")

    @property
    def label(self) -> str:
        """How a message about the scenario refers to it."""
        return f'{self.table} "{self.name}"' if self.has_name else self.name
