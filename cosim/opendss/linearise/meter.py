"""Reads what a search monitors from a solved step."""

import cmath
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cosim.opendss.linearise.plants import PlantSensors
from cosim.opendss.ratings import RatedConductor
from cosim.opendss.regulators import admittance
from cosim.opendss.simulator import Simulator
from cosim_controllers.arrays import Complexes, Floats, Ints
from cosim_controllers.network import Measurements
from cosim_controllers.surrogate.plants import Plants
from cosim_controllers.surrogate.sensitivity import REGULATOR


@dataclass(frozen=True)
class Monitored:
    """The monitored quantities: voltages in pu, signed loadings of rated conductors, and the import in kW."""

    points: Ints  # among the network's
    conductors: tuple[RatedConductor, ...]
    has_import: bool

    def joined(self, voltages: np.ndarray, loadings: np.ndarray, imports: np.ndarray) -> np.ndarray:
        """Something of each quantity, along the first axis, in the one order that they have everywhere."""
        return np.concatenate([voltages, loadings, imports] if self.has_import else [voltages, loadings])


class MatrixRow(NamedTuple):
    nodes: Ints
    weights: Complexes


EMPTY_ROW = MatrixRow(np.zeros(0, np.int64), np.zeros(0, complex))


def sparse_rows(rows: Sequence[MatrixRow], size: int) -> sparse.csr_array:
    """A matrix with `size` columns, one for each node."""
    starts = np.cumsum([0, *(len(row.nodes) for row in rows)])
    nodes = np.concatenate([row.nodes for row in [EMPTY_ROW, *rows]])
    weights = np.concatenate([row.weights for row in [EMPTY_ROW, *rows]])
    return sparse.csr_array((weights, nodes, starts), shape=(len(rows), size))


class Meter:
    """Make it before the simulator's first step."""

    def __init__(self, simulator: Simulator, monitored: Monitored) -> None:
        self.simulator = simulator
        self.monitored = monitored
        self.regulators = simulator.stepping.regulators
        self.rules = np.array([control.rule for control in simulator.stepping.all], REGULATOR)
        self.start_taps = simulator.taps()
        self.sensors = PlantSensors(simulator)
        self._grouped: Plants | None = None

    def grouped_plants(self, find: Callable[[], Plants]) -> Plants:
        """What `find` gave at the first call, so that all steps of a run have the same groups."""
        self._grouped = self._grouped or find()
        return self._grouped

    def read(self) -> Measurements:
        """Of the step that was solved last."""
        simulator = self.simulator
        import_kw = np.array(simulator.import_kw())
        voltages = simulator.voltage_pu()[self.monitored.points]
        return Measurements(
            monitored=self.monitored.joined(voltages, self._signed_loadings(), import_kw[None]),
            import_kw=import_kw,
            regulator_error=np.array(
                [each.error(simulator.dss, simulator.volts) for each in simulator.stepping.all]
            ),
            taps=simulator.taps(),
            plant_pu=self.sensors.voltage_pu(),
            offered_kw=self.sensors.offered_kw(),
        )

    def conductor_matrix(self, volts: Complexes) -> sparse.csr_array:
        """Turns node voltages into each conductor's current over its rating, with the active part real."""
        dss = self.simulator.dss
        season = self.simulator.season()
        rows = []
        for branch, conductors in groupby(self.monitored.conductors, lambda conductor: conductor.branch):
            dss.Circuit.SetActiveElement(branch)
            if not dss.CktElement.Enabled():
                rows += [EMPTY_ROW for _ in conductors]
                continue
            nodes, matrix = admittance(dss)
            for conductor in conductors:
                across = volts[nodes[conductor.rows[0]]]
                if conductor.return_row is not None:
                    across -= volts[nodes[conductor.return_row]]
                turn = cmath.rect(1 / conductor.amps(season), -cmath.phase(across))
                rows.append(MatrixRow(nodes, turn * matrix[list(conductor.rows)].sum(axis=0)))
        return sparse_rows(rows, len(volts))

    def _signed_loadings(self) -> Floats:
        if not self.monitored.conductors:
            return np.zeros(0)
        volts = self.simulator.volts
        current = self.conductor_matrix(volts) @ volts
        return np.copysign(loading_size(current), current.real)


def loading_size(current: Complexes) -> Floats:
    """The active current plus the room that the reactive one takes: 1 at the rating, and linear in power."""
    room = 1 - current.imag**2
    return np.where(room > 0, np.abs(current.real) + 1 - np.sqrt(np.abs(room)), np.abs(current))
