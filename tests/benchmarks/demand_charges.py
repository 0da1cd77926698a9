"""How much of the best saving a rolling dispatch gets under demand charges."""

import tempfile
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

import cosim
from tests.optimisation.test_peak_targets import (
    NOMINAL_KW,
    day_prices,
    least_bill,
    random_load,
    scenario,
    share_of_best_saving,
)

DAYS = 365
TARIFFS = [
    (0.05, 12),
    (0.15, 3),
    (0.0, 25),
]  # the day's price above the night's, and the price of a kW a month


def demand_charges():
    """A rolling year's saving over that of a linear program with perfect foresight, on a feeder with no losses."""
    month = pd.date_range("2025-01-01", periods=24 * DAYS, freq="h").month.to_numpy() - 1
    season = np.repeat(1 + 0.2 * np.cos(2 * np.pi * np.arange(DAYS) / DAYS), 24)
    for seed, (spread, demand) in enumerate(TARIFFS):
        load = random_load(seed, DAYS) * season
        price = day_prices(spread, DAYS)
        least = least_bill(NOMINAL_KW * load, price, 1, month, [demand] * 12, len(load))
        with tempfile.TemporaryDirectory() as folder:
            study = scenario(Path(folder), load, price, demand, time={"start": datetime(2025, 1, 1)})
            share = share_of_best_saving(cosim.dispatch(study), least)
        yield {
            "spread of prices": spread,
            "for a kW a month": demand,
            "share of the best saving": f"{share:.2%}",
        }
