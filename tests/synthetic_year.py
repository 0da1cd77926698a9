"""Generates the example's year. It is synthetic: no measured data went into it.

To write scenarios/synthetic_year.csv again: python -m tests.synthetic_year
"""

import numpy as np
import pandas as pd

from cosim.shipped import SCENARIOS
from cosim_controllers.days import correlated_normal

SEED = 2024


def synthetic_year():
    """The study day's load with two seasonal peaks and quiet weekends; the sun at 35° north, under clouds."""
    rng, usual = np.random.default_rng(SEED), pd.read_csv(SCENARIOS / "day.csv")
    day, hour = np.divmod(np.arange(8760), 24)
    season = 0.93 + 0.07 * np.cos(4 * np.pi * (day - 15) / 365)
    noise = 1 + 0.03 * correlated_normal(8760, 0.9, rng)
    load = np.tile(usual["load"], 365) * season * np.where(day % 7 >= 5, 0.93, 1) * noise
    tilt, north = np.radians(23.44) * np.sin(2 * np.pi * (day - 80) / 365), np.radians(35)
    height = np.sin(north) * np.sin(tilt) + np.cos(north) * np.cos(tilt) * np.cos(np.pi * (hour - 12) / 12)
    clearness = rng.beta(4, 1.2, 365)[day] * (1 + 0.06 * correlated_normal(8760, 0.7, rng))
    pv = np.maximum(height, 0) ** 1.2 * np.clip(clearness, 0, 1)
    columns = {"load": load.round(3), "pv": pv.round(3), "price": np.tile(usual["price"], 365)}
    return pd.DataFrame({"hour": np.arange(8760), **columns})


if __name__ == "__main__":
    title = f"Synthetic year (seed {SEED}): generated and not measured\n"
    text = title + synthetic_year().to_csv(index=False, lineterminator="\n")
    (SCENARIOS / "synthetic_year.csv").write_bytes(text.encode())
