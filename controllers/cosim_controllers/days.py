"""Representative days, by Ward's hierarchical clustering; and forecast errors, as an AR(1) process:

e[t] = ρ e[t − 1] + √(1 − ρ²) × a standard normal number
"""

import numpy as np
import scipy

from cosim_controllers.arrays import Floats, Ints


def representative(features: Floats, extremes: list[int], count: int) -> tuple[Ints, Ints]:
    """Days that stand for all, and how many each stands for. `features` has a row a day.

    The extremes stand for themselves. The rest are clustered (Ward), and each cluster sends its central day.
    """
    chosen = dict.fromkeys(extremes, 1)
    rest = np.array([day for day in range(len(features)) if day not in chosen], int)
    if len(rest):
        clusters = max(count - len(chosen), 1)
        label = np.ones(1)
        if len(rest) > 1:
            tree = scipy.cluster.hierarchy.linkage(features[rest], "ward")
            label = scipy.cluster.hierarchy.fcluster(tree, clusters, "maxclust")
        for cluster in np.unique(label):
            members = rest[label == cluster]
            spread = np.linalg.norm(features[members] - features[members].mean(axis=0), axis=1)
            chosen[int(members[spread.argmin()])] = len(members)
    days = np.array(sorted(chosen))
    return days, np.array([chosen[day] for day in days])


def correlated_normal(steps: int, correlation: float, rng: np.random.Generator) -> Floats:
    """Standard normal numbers, each correlated with the one before."""
    values = rng.standard_normal(steps)
    for t in range(1, steps):
        values[t] = correlation * values[t - 1] + np.sqrt(1 - correlation**2) * values[t]
    return values
