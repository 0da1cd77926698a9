"""Demand charges that several days share: what the planning days overstate of the saving on them.

A planning day shaves its own peak as far as it can. Over the whole study another day may then set the peak, so the
saving is at most that of the peak targets, which a linear program finds over all the steps.
"""

from collections.abc import Sequence

import numpy as np

from cosim.optimisation.dispatch import Solved
from cosim.optimisation.peak_targets import MARGIN, aimed_horizon
from cosim.optimisation.planning.sitings import Sitings
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay
from cosim.simulation.system import System
from cosim_controllers.arrays import Floats
from cosim_controllers.economics import HOURS_PER_YEAR, YearlyCost
from cosim_controllers.planning.choices import Siting

SHARED_PEAKS = (
    "The plans were compared with each demand charge on its highest day alone. Another day can set the peak once that "
    "one is shaved, so tradeoff.csv may overstate what storage saves, and smaller units may cost less. The summary's "
    "bill counts every day."
)
PEAKS_CORRECTED = (
    "tradeoff.csv has each demand charge on its highest day alone, and so may overstate what storage saves. "
    "The final choice of units and sizes counted the peaks of every day, as the summary's bill does."
)


def shares_peaks(sitings: Sitings) -> bool:
    """Whether there are demand charges, and the planning days are only parts of the horizon."""
    horizon = sitings.system.horizon
    return bool(horizon.peaks) and len(sitings.cases.members[0]) < len(horizon)


class SharedPeaks:
    """The demand charges of one set of units' plans."""

    def __init__(self, sitings: Sitings) -> None:
        self._sitings = sitings
        system = sitings.system
        self._systems = [system.in_year(year) for year in sitings.cases.distinct_years]
        self._bases = [replay(each.base_case(), idle) for each in self._systems]

    def overstated(self, siting: Siting, days: Sequence[Solved]) -> float:
        """What `days`, the schedules of `siting`, save on demand charges and the whole study cannot.

        Weighted, a year.
        """
        sitings = self._sitings
        cases = sitings.cases
        by_day = [
            sum(
                peak.charge(day.surrogate.base_case.import_kw) - peak.charge(solved.import_kw)
                for peak in case.peaks
            )
            for case, day, solved in zip(cases.members, sitings.days, days, strict=True)
        ]
        on_planning_days = cases.mean(by_day) * sitings.cases_a_year
        units = sitings.units(siting)
        on_every_day = [
            _saving(system.but(storage=units), base.import_kw) / (base.weight.sum() * system.spec.step_hours)
            for system, base in zip(self._systems, self._bases, strict=True)
        ]
        excess = on_planning_days - HOURS_PER_YEAR * float(np.mean(on_every_day))
        return YearlyCost(*sitings.system.spec.costs.weights).purchase * max(excess, 0.0)


def _saving(system: System, base_kw: Floats) -> float:
    """On the demand charges of the whole study, if its peaks come down to their targets."""
    margin_kw = MARGIN * sum(unit.size_kw for unit in system.spec.storage)  # by which the targets aim low
    saving = 0.0
    for peak, aimed in zip(system.horizon.peaks, aimed_horizon(system).peaks, strict=True):
        reached_kw = aimed.paid_kw + margin_kw if aimed.paid_kw > peak.paid_kw else peak.paid_kw
        saving += peak.charge(base_kw) - peak.per_kw * (reached_kw - peak.paid_kw)
    return saving
