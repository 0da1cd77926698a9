"""A PV plant: an OpenDSS PVSystem that follows a profile, and may be curtailed."""

from typing import Self

import numpy as np

from cosim.costs import Costs, OnPower, Term
from cosim.devices.device import CONSTANT_POWER, Clock, ControlRange, DayErrors, Device, Site
from cosim.io.fields import Amount, Bus, Name, Positive, Profile, Seed, Share, YearlyRise
from cosim_controllers.arrays import Floats
from cosim_controllers.models.pv import draw_irradiance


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
    price_per_kw: Amount = 0.0
    """Its capital cost, if it should count."""
    growth: YearlyRise = 0.0
    """Of `kw`, as a share a year."""

    dss_class = "pvsystem"
    counts_as = "pv"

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
        peak_kw = max(own_kw.max(), self.kw)
        rating = f"pmpp={site.share * peak_kw:.12g} kva={site.share * peak_kw:.12g} daily={site.shape}"
        no_cut_out = "%cutin=0 %cutout=0"  # by default a PVSystem cuts out below 20 %
        return [
            site.new_shape(own_kw / peak_kw),
            f"new {site.element} {site.connection} {rating} irradiance=1 pf=1 {no_cut_out} {CONSTANT_POWER}",
        ]

    def dss_setpoint(self, own_kw: float, kw: float, kvar: float, share: float) -> str:
        return f"irradiance={1 + kw / own_kw if kw else 1:.12g}"
