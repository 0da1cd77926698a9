"""The seasons of a study, for each of which a seasonal truck keeps one stop."""

import numpy as np
import pandas as pd

from cosim.scenario.schema import Spec
from cosim_controllers.arrays import Ints

UNDATED_START = pd.Timestamp("2001-01-01")  # of a year that is no leap year
MONTHS_PER_SEASON = 3


def seasons_of(spec: Spec) -> Ints:
    """The number of each step's season, from 0 in the order in which the study meets them.

    Each weighted day is a season. A long study has those that begin with December, March, June and September;
    with no dates it starts on 1 January. Any other study is one season.
    """
    step = np.arange(spec.steps)
    if spec.days.weights is not None:
        return step // spec.day_steps
    if spec.steps <= spec.days.rolling_after * spec.day_steps:
        return np.zeros_like(step)
    if spec.time.start:
        starts = spec.study_steps.starts()
    else:
        starts = UNDATED_START + pd.to_timedelta(step // spec.day_steps, unit="D")
    numbers, _ = pd.factorize(starts.month.to_numpy() % 12 // MONTHS_PER_SEASON)
    return np.asarray(numbers, np.int64)
