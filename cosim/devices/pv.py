"""A PV plant: an OpenDSS PVSystem that follows a profile, and may be curtailed."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from cosim.costs import Costs, OnPower, Term
from cosim.devices.device import CONSTANT_POWER, Clock, ControlRange, DayErrors, Device, Site
from cosim.devices.inverter import VOLT_VAR, VOLT_WATT, Inverter, VoltVar, VoltWatt, points_of
from cosim.io.fields import Amount, Bus, Name, Positive, Profile, Seed, Share, YearlyRise
from cosim_controllers.arrays import Floats
from cosim_controllers.models.pv import draw_irradiance

INVERTER_KEYS = ("power_factor", "kvar_direction", "volt_var", "volt_watt", "kva_per_kw")


def _without_sign(power_factor: Any) -> Any:
    """Conventions for the sign disagree, so none is taken."""
    if isinstance(power_factor, int | float) and power_factor < 0:
        raise ValueError(
            f"takes no sign. {-power_factor:g} absorbs reactive power, which lowers the voltage; "
            'to inject it, add kvar_direction = "inject"'
        )
    return power_factor


class Pv(Device):
    """A PV plant."""

    name: Name = ""
    """Left out: `pv1`, `pv2` and so on."""
    bus: Bus
    """Where it stands."""
    kw: Positive
    """Its output at a profile value of 1. With `weather`, its AC rating."""
    profile: Profile
    """Its output as a share of `kw`. Not needed with `weather`."""
    deviation: Share = 0.0
    """Above 0, each step is drawn from a Beta distribution around the profile, with this standard deviation over its mean."""
    seed: Seed = 0
    """Of those draws."""
    curtail: bool = False
    """Whether the dispatch may hold output back, at `costs.curtailment_per_kwh`."""
    power_factor: Annotated[float, Field(ge=0.1, le=1), BeforeValidator(_without_sign)] = 1.0
    """Fixed, and with no sign: at 0.9 the plant absorbs 0.48 kvar for each kW, which lowers the voltage."""
    kvar_direction: Literal["absorb", "inject"] = "absorb"
    """Of the reactive power at that `power_factor`."""
    volt_var: VoltVar = False
    """`true` follows IEEE 1547-2018's curve for category B. Or points: `[pu, kvar injected over kVA]`."""
    volt_watt: VoltWatt = False
    """`true` limits the output from all of `kw` at 1.06 pu to a fifth at 1.10 pu. Or points: `[pu, share of kw]`."""
    kva_per_kw: Annotated[float, Field(ge=0.1, le=10)] | None = None
    """The inverter's rating over `kw`. Left out: what its full output needs at its `power_factor`, so 1 with `volt_var`."""
    price_per_kw: Amount = 0.0
    """Its capital cost, if it should count."""
    growth: YearlyRise = 0.0
    """Of `kw`, as a share a year."""

    dss_class = "pvsystem"
    counts_as = "pv"

    @model_validator(mode="after")
    def _one_reactive_mode(self) -> Self:
        if self.volt_var and self.power_factor != 1:
            raise ValueError("power_factor and volt_var both set the reactive power. Keep one")
        if self.kvar_direction == "inject" and self.power_factor == 1:
            raise ValueError("kvar_direction needs a power_factor below 1")
        return self

    @property
    def inverter(self) -> Inverter | None:
        """None if it passes on whatever the panels give, with no reactive power."""
        if not (self.volt_var or self.volt_watt or self.kva_per_kw or self.power_factor != 1):
            return None
        kvar_per_kw = math.tan(math.acos(self.power_factor))
        is_absorbing = self.power_factor < 1 and self.kvar_direction == "absorb"
        return Inverter(
            rated_kw=self.kw,
            kva=self.kw * (self.kva_per_kw or 1 / self.power_factor),
            kvar_per_kw=-kvar_per_kw if is_absorbing else kvar_per_kw,
            volt_var=points_of(self.volt_var, VOLT_VAR),
            volt_watt=points_of(self.volt_watt, VOLT_WATT),
        )

    @property
    def may_hold_back(self) -> bool:
        """Whether the dispatch or its own inverter may curtail it."""
        is_clipped = self.inverter is not None and max(self.profile) > 1
        return bool(self.curtail or self.volt_var or self.volt_watt or self.kva_per_kw or is_clipped)

    def peak_kw(self, own_kw: Floats) -> float:
        """The power to which OpenDSS refers its shape."""
        return max(float(own_kw.max()), self.kw)

    @property
    def size_kw(self) -> float:
        return self.kw

    @property
    def left_out_as(self) -> str:
        return "curtailment" if self.curtail else ""

    def own_kw(self, clock: Clock, number: int) -> Floats:
        irradiance = np.array(self.profile)
        if self.deviation:
            normal = np.random.default_rng([self.seed, number]).standard_normal(clock.steps)
            irradiance = draw_irradiance(irradiance, self.deviation, normal)
        return self.kw * irradiance

    def drawn_kw(self, clock: Clock, number: int, errors: DayErrors) -> Floats:
        return self.kw * draw_irradiance(np.array(self.profile), errors.pv_deviation, errors.sky)

    def with_own_kw(self, own_kw: Floats) -> Self:
        return self.model_copy(update={"profile": (own_kw / self.kw).tolist(), "deviation": 0.0})

    def controls(self, own_kw: Floats) -> list[ControlRange]:
        return [ControlRange("kw", low=-own_kw, high=0.0)] if self.curtail else []

    def refusal(self, given_kw: float, asked_kw: float) -> str:
        cause = "that is all its output" if self.curtail else "it needs curtail = true"
        return f"holds back {0.0 - given_kw:.1f} kW of the {-asked_kw:.1f} kW asked: {cause}"

    def capital(self, costs: Costs) -> float:
        return self.kw * self.price_per_kw

    def cost_terms(self, costs: Costs) -> list[Term]:
        if not self.curtail:
            return []
        return [Term("curtailment", "operation", OnPower(self.name, below_zero=costs.curtailment_per_kwh))]

    def dss_definition(self, site: Site, own_kw: Floats) -> list[str]:
        """The profile becomes a shape, since an edit in each step would make OpenDSS rebuild its matrix."""
        peak_kw = self.peak_kw(own_kw)
        inverter = self.inverter
        kva = inverter.kva if inverter else peak_kw
        rating = f"pmpp={site.share * peak_kw:.12g} kva={site.share * kva:.12g} daily={site.shape}"
        reactive = _dss_reactive(inverter, site.share) if inverter else "pf=1"
        no_cut_out = "%cutin=0 %cutout=0"  # by default a PVSystem cuts out below 20 %
        return [
            site.new_shape(own_kw / peak_kw),
            f"new {site.element} {site.connection} {rating} irradiance=1 {reactive} {no_cut_out} {CONSTANT_POWER}",
        ]

    def dss_setpoint(self, own_kw: float, kw: float, kvar: float, share: float) -> str:
        return f"irradiance={1 + kw / own_kw if kw else 1:.12g}"


def _dss_reactive(inverter: Inverter, share: float) -> str:
    """At its rating a PVSystem gives up real power first, unless it is told to keep its power factor."""
    kvar = share * inverter.most_kvar
    priority = "pfpriority=yes" if inverter.kvar_per_kw else "wattpriority=no"
    return f"kvarmax={kvar:.12g} kvarmaxabs={kvar:.12g} pf={inverter.power_factor:.12g} {priority}"
