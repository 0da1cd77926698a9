"""What is read from a solved circuit, in bulk."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cosim.opendss.engine import Dss
from cosim.opendss.islands.layout import NodeLayout
from cosim.opendss.simulator import Simulator
from cosim_controllers.arrays import Floats, Ints


class FlowReadings(NamedTuple):
    """One solution. Only the values of its live nodes and elements mean anything."""

    voltage_pu: Floats  # by `layout.points`
    loading: Floats  # by `network.rated`
    drawn_kw: Floats  # by element: what a load or a plant takes, and what a branch loses


def node_places(dss: Dss, layout: NodeLayout) -> Ints:
    """(2, points): where the nodes of `layout.points` stand in the engine's voltages; 0 if it lacks them."""
    number: Mapping[str, int] = layout.node_number
    nodes = [number.get(name.lower(), 0) for name in dss.Circuit.YNodeOrder()]
    places = np.zeros(len(number), np.int64)
    places[nodes] = np.arange(1, len(nodes) + 1)
    places[0] = 0
    return places[layout.point_nodes]


def read_solution(simulator: Simulator, layout: NodeLayout, places: Ints) -> FlowReadings:
    """The step that `simulator` solved last. `places` are its `node_places`."""
    phase, other = simulator.volts.take(places)
    # To the engine an element's loss is all that flows into its terminals, so this has the loads' power too.
    drawn_kva = np.asarray(simulator.dss.Circuit.AllElementLosses()).view(complex)
    return FlowReadings(
        voltage_pu=np.abs(phase - other) / layout.base_volts,
        loading=simulator.loading(),
        drawn_kw=drawn_kva.real[: len(layout.names)].copy(),
    )
