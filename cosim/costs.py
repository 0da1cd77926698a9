"""The scenario's prices, and the terms of the running cost.

A term is a name, an account and coefficients in one of five forms. The searches and the report each implement
a form once, so a new term is only data.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cosim.io.fields import Amount, Section, Share, YearlyRise
from cosim_controllers.arrays import Floats, Ints


class Costs(Section):
    """Prices, in the tariff's currency."""

    weights: list[Share] = [0.25, 0.25, 0.25, 0.25]
    """Of investment, operation, purchase and relocation. They sum to 1."""
    interest_rate: Share = 0.08
    """A year."""
    years: Annotated[float, Field(ge=0.01, le=1000)] = 20.0
    """The horizon of the cash flow, and the life of whatever has no `life_years`."""
    escalation: YearlyRise = 0.0
    """The yearly rise of energy and demand prices beyond inflation, from year 2 on."""
    equipment_escalation: YearlyRise = 0.0
    """The same of equipment's prices, for whatever is bought later or again."""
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
    tap_operation: Amount = 0.0
    """For each tap that a regulator or a tap changer moves. It counts as operation."""
    capacitor_operation: Amount = 0.0
    """For each step of a capacitor that its control switches in or out. It counts as operation."""

    @model_validator(mode="after")
    def _sum_to_one(self) -> Self:
        if len(self.weights) != 4 or abs(sum(self.weights) - 1) > 1e-6:
            raise ValueError(
                f"weights must be four numbers that sum to 1; these sum to {sum(self.weights):g}"
            )
        return self


@dataclass(frozen=True)
class OnImport:
    """For each kWh through the substation, by step."""

    price: Floats
    export_price: Floats  # earned


@dataclass(frozen=True)
class OnPeak:
    """For each kW of the highest import among some steps: a demand charge."""

    steps: Ints
    per_kw: float
    paid_kw: float = 0.0  # a peak up to this is paid for anyway, on account of other steps

    def charge(self, import_kw: Floats) -> float:
        """What the import of a case's steps comes to."""
        return self.per_kw * float(import_kw[self.steps].max(initial=self.paid_kw) - self.paid_kw)

    def within(self, span: slice) -> "OnPeak":
        """For the steps in `span`, counted from its start. There may be none."""
        is_inside = (self.steps >= span.start) & (self.steps < span.stop)
        return replace(self, steps=self.steps[is_inside] - span.start)

    def paid_up_to(self, kw: float) -> "OnPeak":
        """With at least `kw` paid for anyway."""
        return replace(self, paid_kw=max(self.paid_kw, float(kw)))


@dataclass(frozen=True)
class OnPower:
    """For each kWh of one device's real control."""

    device: str  # its name
    above_zero: float = 0.0  # discharged, or generated
    below_zero: float = 0.0  # charged, or curtailed


@dataclass(frozen=True)
class OnTravel:
    """For each km that a truck drives."""

    per_km: float


@dataclass(frozen=True)
class OnMove:
    """For each move of one truck: the other half of the cost on travel."""

    device: str  # its name
    per_move: float


@dataclass(frozen=True)
class OnOperation:
    """For each step that one of the feeder's own controls makes."""

    kind: Literal["regulator", "capacitor"]
    per_operation: float


@dataclass(frozen=True)
class Term:
    """One part of the running cost. Its account says where the report shows it, and which weight it gets.

    A term of the account "investment", such as wear, only guides the dispatch: it is paid as a shorter life.
    """

    name: str
    account: Literal["investment", "operation", "purchase", "relocation"]
    form: OnImport | OnPeak | OnPower | OnTravel | OnMove | OnOperation
