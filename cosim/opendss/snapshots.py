"""Copies of the engine's own vectors, which become voltages, loadings and losses many steps at a time.

Arithmetic between two solves costs several times what it does on many steps, as each pushes the other out of the
processor's caches.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from cosim.opendss.network import Network
from cosim_controllers.arrays import Complexes, Floats, Ints


@dataclass(frozen=True, eq=False)
class NodePlaces:
    """Where things stand in the engine's voltages, until a command rewires the circuit."""

    points: Ints  # (2, points): each point's two nodes
    series: Ints | None = None  # as `ratings.series_nodes`, if the loss is to be summed from the currents


class StepSnapshot(NamedTuple):
    """One solved step."""

    places: NodePlaces
    season: int | None  # of the ratings in force
    volts: Complexes  # ground first
    currents: Complexes | None  # of all branches, in amps; None if none is rated
    loss_w: float | None  # None if `places` has the series nodes


class StepValues(NamedTuple):
    """By step."""

    voltage_pu: Floats  # (steps, points)
    loading: Floats  # (steps, rated branches), as `Ratings.loading`
    loss_kw: Floats


def can_sum_loss(network: Network) -> bool:
    """Whether its snapshots have currents from which the loss follows."""
    # An autotransformer's currents are those of its windings, and a twin's cannot be found by its name.
    return bool(network.ratings.conductors) and "autotrans" not in network.counts and not network.has_twins


def values_of(network: Network, snapshots: Iterable[StepSnapshot]) -> StepValues:
    """Those of one or more `snapshots` of `network`."""
    runs = [_of_alike(network, list(run)) for _, run in groupby(snapshots, attrgetter("places", "season"))]
    return runs[0] if len(runs) == 1 else StepValues(*map(np.concatenate, zip(*runs, strict=True)))


def point_voltages_pu(network: Network, volts: Complexes, nodes: Ints) -> Floats:
    """At the points of `network`, whose two `nodes` index the last axis of `volts`."""
    across = volts.take(nodes[0], axis=-1)
    across -= volts.take(nodes[1], axis=-1)
    return np.abs(across) / network.base_volts


def _of_alike(network: Network, snapshots: Sequence[StepSnapshot]) -> StepValues:
    """They have the same places and season."""
    places = snapshots[0].places
    volts = np.array([snapshot.volts for snapshot in snapshots])
    currents = np.array([snapshot.currents for snapshot in snapshots])
    loading = np.zeros((len(snapshots), 0))
    if network.ratings.conductors:
        loading = network.ratings.loading(currents, snapshots[0].season)
    if places.series is None:
        loss_w = np.array([snapshot.loss_w for snapshot in snapshots])
    else:
        loss_w = np.vecdot(currents, volts.take(places.series, axis=1)).real * network.phases_per_node
    return StepValues(point_voltages_pu(network, volts, places.points), loading, loss_w / 1000)
