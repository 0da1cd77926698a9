"""Second-order sensitivities of a solved step to power at each bus, and first-order ones to each tap.

Expand the node voltages in the injected power p as V + p V₁ + p² V₂. With J the power flow's Jacobian,

    J V₁ = conj(1 / V)                                         at the injection's own nodes
    J V₂ = −conj(1 / V) conj(V₁ / V) + the loads' curvature

so one factorisation serves every bus. The inverters' powers are held: each group of plants is one more place to inject.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cosim.opendss.linearise.capacitor_sensors import AddedAmps, CapacitorSensors
from cosim.opendss.linearise.expansion import TINY, voltage_terms
from cosim.opendss.linearise.grouping import groups_of, probes
from cosim.opendss.linearise.jacobian import Jacobian
from cosim.opendss.linearise.meter import MatrixRow, Meter, loading_size, sparse_rows
from cosim.opendss.linearise.plants import Pair
from cosim.opendss.network import GROUND, node_indices
from cosim.opendss.regulators import Regulator, admittance
from cosim.opendss.stepping.capacitors import SwitchedCapacitor
from cosim_controllers.arrays import Complexes, Floats, Ints
from cosim_controllers.surrogate.plants import Plants
from cosim_controllers.surrogate.reduction import LinearisedStep
from cosim_controllers.surrogate.sensitivity import MAX_GROUPS, Sensitivities

POINTS_AT_ONCE = 32
ONE_KW = 1000 + 0j  # in VA
ONE_KVAR = 1000j
LEAST_RISE = 1e-15
Spread = Callable[..., Iterable[Any]]  # like `map`, perhaps on threads
_Site = list[tuple[Pair, float]]  # the pairs of nodes that take an injection, each with its share


class _Terms(NamedTuple):
    """Of some quantities: (quantities, causes)."""

    linear: Floats
    quadratic: Floats


class _Effects(NamedTuple):
    monitored: _Terms
    imports: _Terms
    errors: _Terms
    terminals: _Terms


class _Source(NamedTuple):
    nodes: Ints
    admittance: Complexes
    current: Complexes


def linearise_step(meter: Meter, buses: list[str], reactive: bool, spread: Spread = map) -> LinearisedStep:
    """The step that the meter's simulator solved last.

    Args:
        buses: Each is an injection point of real power, in this order.
        reactive: Whether as many points of reactive power follow those. The groups of plants come last, with a
            point of each kind.
    """
    measured = meter.read()
    simulator = meter.simulator
    jacobian = Jacobian(simulator.dss, simulator.volts, simulator.node_order)
    plants = meter.grouped_plants(partial(_grouped_plants, meter, jacobian))
    outputs = _OutputMap(meter, jacobian.volts, plants)
    sites = _bus_sites(meter, buses) + _plant_sites(meter, plants.weights)
    injections = _Injections(meter, jacobian.volts, sites)
    at_buses, at_groups = np.split(np.arange(len(sites)), [len(buses)])
    blocks = [at_buses, at_buses if reactive else at_buses[:0], at_groups, at_groups]
    site = np.concatenate(blocks)  # of each point
    power_va = np.repeat([ONE_KW, ONE_KVAR, ONE_KW, ONE_KVAR], [len(block) for block in blocks])
    point_count = len(site)
    tables = [_unfilled(point_count, by_tap.T) for by_tap in _tap_effects(meter, jacobian, outputs)]
    rise = np.empty((len(sites), len(sites)))  # of each site, for a kW at each

    def measure(start: int) -> None:
        points = slice(start, start + POINTS_AT_ONCE)
        currents = injections.currents(power_va[points], site[points])
        first = jacobian.solve(injections.across.T @ currents)
        relative = injections.across @ first / injections.volts[:, None]
        second = jacobian.solve(
            injections.across.T @ (-currents * relative.conj()) + jacobian.load_curvature(first)
        )
        for table, terms in zip(tables, outputs.effects(first, second), strict=True):
            table.linear[points] = terms.linear.T
            table.quadratic[points] = terms.quadratic.T
        is_real = power_va[points] == ONE_KW
        rise[:, site[points][is_real]] = injections.mean @ relative.real[:, is_real]

    list(spread(measure, range(0, point_count, POINTS_AT_ONCE)))
    overlap = np.clip(rise / np.maximum(np.diag(rise), LEAST_RISE)[:, None], 0, 1)
    np.fill_diagonal(overlap, 1)
    if point_count > len(sites):
        overlap = overlap[np.ix_(site, site)] * (power_va[:, None] == power_va)
    monitored, imports, errors, terminals = tables
    return LinearisedStep(measured, monitored, imports, errors, overlap, terminals, plants)


def _grouped_plants(meter: Meter, jacobian: Jacobian) -> Plants:
    """A few plants are a group each."""
    laws = [plant.law for plant in meter.sensors.plants]
    if len(laws) <= MAX_GROUPS:
        return Plants(laws, np.arange(len(laws)))
    sites = _plant_sites(meter, np.eye(len(laws))[:, probes(len(laws))])
    injections = _Injections(meter, jacobian.volts, sites)
    change = jacobian.solve(injections.across.T @ injections.currents(ONE_KVAR, np.arange(len(sites))))
    return Plants(laws, groups_of(_sensed_pu(meter, jacobian.volts, change, np.zeros_like(change)).linear))


def _bus_sites(meter: Meter, buses: list[str]) -> list[_Site]:
    """A device's power is shared equally by its pairs of nodes. A dead bus has none, and so ground stands in."""
    network = meter.simulator.circuit.network
    pairs = [
        [(GROUND, GROUND)] if bus in network.standby_buses else network.buses[bus].pairs[:3] for bus in buses
    ]
    return [[((bus, *pair), 1 / len(own)) for pair in own] for bus, own in zip(buses, pairs, strict=True)]


def _plant_sites(meter: Meter, weights: Floats) -> list[_Site]:
    """One for each column of `weights`, which shares its power among the plants."""
    return [
        [
            (pair, weight / len(plant.connected))
            for plant, weight in zip(meter.sensors.plants, column.tolist(), strict=True)
            if weight
            for pair in plant.connected
        ]
        for column in weights.T
    ]


def _sensed_pu(meter: Meter, volts: Complexes, first: Complexes, second: Complexes) -> _Terms:
    """Of the voltage that each plant senses."""
    phase, other = meter.sensors.nodes()
    value, first_across, second_across = (each[phase] - each[other] for each in (volts, first, second))
    return _Terms(*map(meter.sensors.in_pu, _magnitude(value, first_across, second_across, np.ones(1))))


def _unfilled(points: int, by_tap: Floats) -> Sensitivities:
    """The points of each quantity lie side by side in memory, as they are measured and as they are pooled."""
    linear = np.empty((points, by_tap.shape[1]), np.float32, order="F")
    return Sensitivities(linear, np.empty_like(linear), by_tap)


class _Injections:
    """A device at each of some sites."""

    def __init__(self, meter: Meter, volts: Complexes, sites: list[_Site]) -> None:
        network = meter.simulator.circuit.network
        pairs = [pair for own in sites for pair, _ in own]
        ends = node_indices(meter.simulator.node_order, pairs)
        self._site = np.repeat(np.arange(len(sites)), [len(own) for own in sites])
        self._share = np.array([share for own in sites for _, share in own]) / network.phases_per_node
        self.across = sparse_rows([MatrixRow(nodes, np.array([1, -1 + 0j])) for nodes in ends.T], len(volts))
        self.volts = np.where(ends.any(axis=0), self.across @ volts, 1)  # from ground to ground: no effect
        each_pair = np.arange(len(pairs))
        self.mean = sparse.csr_array((self._share, (self._site, each_pair)), shape=(len(sites), len(pairs)))

    def currents(self, power_va: Complexes | complex, sites: Ints) -> Complexes:
        """(pairs, sites): the amperes that inject `power_va` at each of these sites."""
        return np.conj(power_va * self._share[:, None] / self.volts[:, None]) * (self._site[:, None] == sites)


class _OutputMap:
    """Maps changes in node voltages to changes in what the meter reads."""

    def __init__(self, meter: Meter, volts: Complexes, plants: Plants) -> None:
        self._meter = meter
        self._plants = plants
        simulator = meter.simulator
        dss = simulator.dss
        network = simulator.circuit.network
        self._monitored = meter.monitored
        self._volts = volts
        self._conductors = meter.conductor_matrix(volts)
        self._ends = simulator.nodes.take(meter.monitored.points, axis=1)
        self._base_volts = network.base_volts[meter.monitored.points]
        self._sensors = sparse_rows([MatrixRow(*each.sensor(dss)) for each in meter.regulators], len(volts))
        self._tap_volts = np.array([regulator.tap_v for regulator in meter.regulators])[:, None]
        self._capacitors = CapacitorSensors(meter, volts)
        self._phases_per_node = network.phases_per_node
        self._sources = []
        for name in network.own_sources:
            dss.Circuit.SetActiveElement(name)
            self._sources.append(_Source(*admittance(dss), dss.CktElement.Currents().view(complex).copy()))

    def effects(
        self,
        first: Complexes,
        second: Complexes,
        sensed: Complexes | float = 0.0,
        added: AddedAmps | None = None,
        loadings: _Terms | None = None,
    ) -> _Effects:
        """Of causes that change the node voltages by `first` and `second`, (nodes, causes).

        Args:
            sensed: What the causes add directly to the regulators' control voltages.
            added: What they add directly to elements' currents.
            loadings: What they do to the conductors' loadings, if that is not the change in active current.
        """
        voltages = voltage_terms(self._volts, first, second, self._ends, self._base_volts)
        if loadings is None:
            loadings = _Terms((self._conductors @ first).real, (self._conductors @ second).real)
        imports = self._imports(first, second)
        monitored = _Terms(*map(self._monitored.joined, voltages, loadings, imports))
        sensors = self._sensors
        errors = _magnitude(
            sensors @ self._volts, sensors @ first + sensed, sensors @ second, self._tap_volts
        )
        of_capacitors = self._capacitors.terms(first, second, added or {})
        errors = _Terms(*map(np.vstack, zip(errors, of_capacitors, strict=True)))
        return _Effects(monitored, imports, errors, self._terminals(first, second))

    def _terminals(self, first: Complexes, second: Complexes) -> _Terms:
        if not self._plants.laws:
            return _Terms(*np.zeros((2, 0, first.shape[1])))
        by_plant = _sensed_pu(self._meter, self._volts, first, second)
        return _Terms(*(self._plants.weights.T @ terms for terms in by_plant))

    def loadings_by_step(self, change: Complexes, direction: Floats) -> Floats:
        """(conductors, causes): what a whole `change` in the voltages, taken in `direction`, does to each loading."""
        current = (self._conductors @ self._volts)[:, None]
        grown = loading_size(current + direction * (self._conductors @ change)) - loading_size(current)
        return direction * np.copysign(1, current.real) * grown

    def _imports(self, first: Complexes, second: Complexes) -> _Terms:
        """Of −Re(V conj(I)) at the sources, in kW."""
        linear = np.zeros((1, first.shape[1]))
        quadratic = np.zeros((1, first.shape[1]))
        for source in self._sources:
            v0 = self._volts[source.nodes, None]
            v1 = first[source.nodes]
            v2 = second[source.nodes]
            i0 = source.current[:, None].conj()
            i1 = (source.admittance @ v1).conj()
            i2 = (source.admittance @ v2).conj()
            linear -= np.sum(v1 * i0 + v0 * i1, axis=0).real / 1000
            quadratic -= np.sum(v2 * i0 + v1 * i1 + v0 * i2, axis=0).real / 1000
        return _Terms(self._phases_per_node * linear, self._phases_per_node * quadratic)


def _magnitude(value: Complexes, first: Complexes, second: Complexes, unit: Floats) -> _Terms:
    """The two leading terms of |value + p first + p² second| / unit, for each column."""
    size = np.maximum(np.abs(value), TINY)[:, None]
    turn = value.conj()[:, None] / size
    along = first * turn
    return _Terms(along.real / unit, ((second * turn).real + along.imag**2 / (2 * size)) / unit)


def _tap_effects(meter: Meter, jacobian: Jacobian, outputs: _OutputMap) -> list[Floats]:
    """Of one more tap on each stepping control: a table of (quantities, controls) for each part of `_Effects`.

    A regulator's tap is small, so its effect is the tangent, and it hardly moves a flow. A capacitor's step is
    large, so its effect is the secant, to second order, over the step that it can make next.
    """
    dss = meter.simulator.dss
    stepping = meter.simulator.stepping
    volts = jacobian.volts
    count = len(stepping.all)
    capacitors = list(enumerate(stepping.capacitors, len(stepping.regulators)))
    currents = np.zeros((len(volts), count), complex)
    compensation = np.zeros((len(stepping.regulators), count), complex)
    direction = np.zeros(count)
    added: dict[str, Complexes] = {}

    def draw(g: int, control: Regulator | SwitchedCapacitor, at_volts: Complexes) -> Complexes:
        nodes, amps = control.currents_by_tap(dss, at_volts)
        np.add.at(currents[:, g], nodes, -amps)
        added.setdefault(control.element, np.zeros((len(nodes), count), complex))[:, g] += amps
        return amps

    for g, regulator in enumerate(stepping.regulators):
        compensation[g, g] = (
            regulator.compensation_ohm * draw(g, regulator, volts)[regulator.sensed_conductor]
        )
    for g, capacitor in capacitors:
        direction[g] = capacitor.next_step(dss)
        draw(g, capacitor, volts)
    change = jacobian.solve(currents) if count else currents
    if capacitors:
        for g, capacitor in capacitors:
            draw(g, capacitor, direction[g] * change[:, g])
        change = jacobian.solve(currents + direction * jacobian.load_curvature(change))
    by_step = outputs.loadings_by_step(change, np.where(direction < 0, -1.0, 1.0))
    by_step[:, : len(stepping.regulators)] = 0
    loadings = _Terms(by_step, np.zeros_like(by_step))
    effects = outputs.effects(change, np.zeros_like(change), compensation, added, loadings)
    return [terms.linear + direction * terms.quadratic for terms in effects]
