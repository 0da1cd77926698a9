"""Pools plants whose voltages move alike, by Ward's clustering, so that hundreds cost the model no more than a few."""

import numpy as np
import scipy

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.surrogate.sensitivity import MAX_GROUPS

PROBES = 48  # plants are alike if they answer alike to this many of them


def probes(count: int) -> Ints:
    """The plants, of `count`, at which to try an injection."""
    return np.unique(np.linspace(0, count - 1, PROBES).astype(np.int64))


def groups_of(rise: Floats) -> Ints:
    """A group for each plant, from the `rise` of its voltage for a kvar at each of the `probes`, (plants, probes)."""
    # Behind a service transformer a plant raises itself far more than any other, which says nothing of its place.
    among_others = np.minimum(rise, np.sort(rise, axis=0)[-2])
    tree = scipy.cluster.hierarchy.linkage(among_others, "ward")
    labels = scipy.cluster.hierarchy.fcluster(tree, MAX_GROUPS, "maxclust")
    return np.unique(labels, return_inverse=True)[1]
