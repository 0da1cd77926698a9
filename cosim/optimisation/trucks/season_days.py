"""The days on which a long study's seasonal stops are chosen."""

from collections import Counter
from dataclasses import replace

import numpy as np

from cosim.simulation.cases import Cases
from cosim.simulation.demand_charges import with_own_charges
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay
from cosim.simulation.system import System


def season_cases(system: System) -> Cases:
    """Of each season: the days of its lowest and highest voltage, and that of its median import for the rest."""
    spec = system.spec
    count = spec.steps // spec.day_steps
    base = replay(system.base_case(), idle)

    def by_day(values: np.ndarray) -> np.ndarray:
        return values[: count * spec.day_steps].reshape(count, spec.day_steps)

    season = by_day(system.horizon.season)[:, -1]
    lowest_pu = by_day(base.voltages.lowest_pu).min(axis=1)
    highest_pu = by_day(base.voltages.highest_pu).max(axis=1)
    import_kw = by_day(base.import_kw).mean(axis=1)
    stands_for: Counter[int] = Counter()
    for number in np.unique(season):
        days = np.flatnonzero(season == number)
        extremes = {int(days[lowest_pu[days].argmin()]), int(days[highest_pu[days].argmax()])}
        stands_for.update(extremes)
        median = int(days[np.argsort(import_kw[days])[len(days) // 2]])
        stands_for += Counter({median: len(days) - len(extremes)})
    picked = sorted(stands_for)
    spans = [slice(day * spec.day_steps, (day + 1) * spec.day_steps) for day in picked]
    weights = [stands_for[day] / count for day in picked]
    members = with_own_charges(system.horizon, base, spans, weights)
    share = spec.day_steps / spec.steps
    return Cases(tuple(replace(day, tolerance_share=share) for day in members), tuple(weights))
