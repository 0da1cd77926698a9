"""Reads what the controllers watch, and measures how it answers to power at each bus.

One factorisation of the Jacobian serves every bus of a step, to second order in the injected power.
"""

import cmath
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import groupby, product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from cosim.opendss import regulators
from cosim.opendss.cosimulation import CoSimulation
from cosim.opendss.jacobian import Jacobian
from cosim.opendss.network import node_indices
from cosim.opendss.ratings import RatedConductor
from cosim_controllers.arrays import Complexes, Floats, Ints
from cosim_controllers.reduction import Sensitivity

ROWS_AT_ONCE = 16
Spread = Callable[..., Iterable[Any]]  # like `map`, perhaps on threads


@dataclass(frozen=True)
class Watch:
    """The quantities, in this order: voltages, signed loadings of rated conductors, the import."""

    points: Ints  # among the network's
    conductors: tuple[RatedConductor, ...]
    export: bool


def _matrix(rows: list[tuple[Ints, Complexes]], size: int) -> sparse.csr_array:
    """A sparse matrix from each row's nodes and weights."""
    starts = np.cumsum([0, *(len(nodes) for nodes, _ in rows)])
    nodes = np.concatenate([np.zeros(0, np.int64), *(nodes for nodes, _ in rows)])
    weights = np.concatenate([np.zeros(0, complex), *(weights for _, weights in rows)])
    return sparse.csr_array((weights, nodes, starts), shape=(len(rows), size))


def _magnitude(value: Complexes, first: Complexes, second: Complexes) -> tuple[Floats, Floats]:
    """The two leading terms of |value + p first + p² second|, for each column."""
    size = np.maximum(np.abs(value), 1e-12)[:, None]
    turn = value.conj()[:, None] / size
    along = first * turn
    return along.real, (second * turn).real + along.imag**2 / (2 * size)


class Probe:
    def __init__(self, run: CoSimulation, watch: Watch) -> None:
        self.run, self.dss, self.watch = run, run.dss, watch
        self.regulators = regulators.regulators(run.dss)
        self.rules, self.start_taps = regulators.rules(self.regulators), self.taps()

    def taps(self) -> Floats:
        return regulators.taps(self.dss, self.regulators)

    def values(self) -> Floats:
        """The watched quantities, then the signals: the import and each control's error."""
        volts, import_kw = self.run.volts, self.run.import_kw()
        errors = [regulator.error(self.dss, volts) for regulator in self.regulators]
        parts = [self.run.voltage_pu()[self.watch.points], self._loadings(volts)]
        return np.concatenate([*parts, [import_kw] * (1 + self.watch.export), errors])

    def _conductors(self, volts: Complexes) -> sparse.csr_array:
        """Gives each rated conductor's current over its rating, turned so that its real part is active."""
        rows: list[tuple[Ints, Complexes]] = []
        season = self.run.season()
        for name, conductors in groupby(self.watch.conductors, lambda conductor: conductor.branch):
            self.dss.Circuit.SetActiveElement(name)
            if not self.dss.CktElement.Enabled():
                rows += [(np.zeros(0, np.int64), np.zeros(0, complex)) for _ in conductors]
                continue
            nodes, matrix = regulators.admittance(self.dss)
            for conductor in conductors:
                across = volts[nodes[conductor.rows[0]]]
                if conductor.return_row is not None:
                    across -= volts[nodes[conductor.return_row]]
                turn = cmath.rect(1 / conductor.amps(season), -cmath.phase(across))
                rows.append((nodes, turn * matrix[list(conductor.rows)].sum(axis=0)))
        return _matrix(rows, len(volts))

    def _loadings(self, volts: Complexes) -> Floats:
        """The active current plus the room that the reactive one takes: ±1 at the rating, and linear in power."""
        if not self.watch.conductors:
            return np.zeros(0)
        current = self._conductors(volts) @ volts
        room = 1 - current.imag**2
        size = np.where(room > 0, np.abs(current.real) + 1 - np.sqrt(np.abs(room)), np.abs(current))
        return np.copysign(size, current.real)

    def sensitivity(self, buses: list[str], reactive: bool, spread: Spread = map) -> Sensitivity:
        """A row for each of `buses`; with `reactive`, a second set of rows for kvar."""
        values, network = self.values(), self.run.circuit.network
        jacobian = Jacobian(self.dss, self.run.volts)
        volts = jacobian.volts
        outputs = _Outputs(self, volts, self._conductors(volts))
        pairs = [[(bus, *pair) for pair in network.buses[bus].pairs[:3]] for bus in buses]
        ends = node_indices(self.dss.Circuit.YNodeOrder(), [pair for own in pairs for pair in own])
        owner = np.repeat(np.arange(len(buses)), [len(own) for own in pairs])
        across = _matrix([(nodes, np.array([1, -1 + 0j])) for nodes in ends.T], len(volts))
        share = 1 / np.bincount(owner)[owner] / network.phases_per_node
        own_volts = across @ volts
        mean = sparse.csr_array((share, (owner, np.arange(len(owner)))), shape=(len(buses), len(owner)))
        table = np.empty((len(buses) * (1 + reactive), 2, len(values)), np.float32)
        rise = np.empty((len(buses), len(buses)))

        def measure(chunk: tuple[int, int]) -> None:
            kind, start = chunk
            rows = np.arange(start, min(start + ROWS_AT_ONCE, len(buses)))
            drive = np.conj((1000, 1000j)[kind] * share / own_volts)[:, None] * (owner[:, None] == rows)
            first = jacobian.solve(across.T @ drive)
            relative = across @ first / own_volts[:, None]
            second = jacobian.solve(across.T @ (-drive * relative.conj()) + jacobian.load_curvature(first))
            table[kind * len(buses) + rows] = outputs.terms(first, second).transpose(2, 0, 1)
            if kind == 0:
                rise[:, rows] = mean @ relative.real

        list(spread(measure, list(product(range(1 + reactive), range(0, len(buses), ROWS_AT_ONCE)))))
        overlap = np.clip(rise / np.maximum(np.diag(rise), 1e-15)[:, None], 0, 1)
        np.fill_diagonal(overlap, 1)
        overlap = block_diag(*[overlap] * (1 + reactive))
        return Sensitivity(values, table, self._by_tap(jacobian, outputs), self.taps(), overlap)

    def _by_tap(self, jacobian: Jacobian, outputs: "_Outputs") -> Floats:
        volts, count = jacobian.volts, len(self.regulators)
        currents, direct = np.zeros((len(volts), count), complex), np.zeros(count, complex)
        for g, regulator in enumerate(self.regulators):
            nodes, added = regulator.currents_by_tap(self.dss, volts)
            np.add.at(currents[:, g], nodes, -added)
            direct[g] = regulator.compensation_ohm * added[regulator.sensed[0]]
        change = jacobian.solve(currents) if count else currents
        slopes = outputs.terms(change, np.zeros_like(change), np.diag(direct))[0].T
        slopes[:, len(self.watch.points) :][:, : outputs.conductors.shape[0]] = 0  # a tap hardly moves a flow
        return slopes


class _Outputs:
    """Maps changes in node voltages to changes in `Probe.values`."""

    def __init__(self, probe: Probe, volts: Complexes, conductors: sparse.csr_array) -> None:
        dss, run, watch = probe.dss, probe.run, probe.watch
        self.volts, self.conductors, self.export = volts, conductors, watch.export
        self.nodes, self.base = run.nodes[:, watch.points], run.circuit.network.base_volts[watch.points, None]
        self.controls = _matrix([regulator.sensor(dss) for regulator in probe.regulators], len(volts))
        self.tap_v = np.array([regulator.tap_v for regulator in probe.regulators])[:, None]
        self.phases_per_node = run.circuit.network.phases_per_node
        self.sources = []
        for name in run.circuit.network.own_sources:
            dss.Circuit.SetActiveElement(name)
            self.sources.append((*regulators.admittance(dss), dss.CktElement.Currents().view(complex).copy()))

    def terms(self, first: Complexes, second: Complexes, direct: Complexes | float = 0.0) -> Floats:
        """(2, values, columns): linear and quadratic. `direct` adds to the control voltages' first order."""
        points = [each[self.nodes[0]] - each[self.nodes[1]] for each in (self.volts, first, second)]
        controls = _magnitude(
            self.controls @ self.volts, self.controls @ first + direct, self.controls @ second
        )
        imported = np.zeros((2, 1, first.shape[1]))
        for nodes, matrix, current in self.sources:
            v, i = self.volts[nodes, None], current[:, None].conj()
            v1, v2 = first[nodes], second[nodes]
            i1, i2 = (matrix @ v1).conj(), (matrix @ v2).conj()
            imported[0] -= np.sum(v1 * i + v * i1, axis=0).real / 1000
            imported[1] -= np.sum(v2 * i + v1 * i1 + v * i2, axis=0).real / 1000
        parts = [
            np.array(_magnitude(*points)) / self.base,
            np.array([(self.conductors @ first).real, (self.conductors @ second).real]),
            *[self.phases_per_node * imported] * (1 + self.export),
            np.array(controls) / self.tap_v,
        ]
        return np.concatenate(parts, axis=1)
