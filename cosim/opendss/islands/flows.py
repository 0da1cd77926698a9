"""Solves any configuration of a feeder in any step.

Each part is solved alone and remembered, since its flow does not depend on the others. In a part:

- loads, EV stations, and the script's generators and Isources keep their own power;
- PV gives its former's `pv_share` of its normal output, and inverter controls act;
- the script's storage keeps its normal power on the grid, and is off in an island.

A device that has lost a phase is off.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import nan
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.errors import SolveError
from cosim.opendss.circuit import Circuit
from cosim.opendss.engine import built
from cosim.opendss.islands import limits
from cosim.opendss.islands.configuration import Configuration, Injection, OutageFlow, PartFlow
from cosim.opendss.islands.formers import SourcePower, total_power
from cosim.opendss.islands.layout import SERIES_KINDS
from cosim.opendss.islands.normal import NormalStates
from cosim.opendss.islands.parts import FedPart, Feed, SwitchPositions
from cosim.opendss.islands.readings import FlowReadings
from cosim.opendss.islands.switched import PartSetting, SwitchedSimulator
from cosim.opendss.simulator import Flows, Log
from cosim.scenario.outages import SOURCE
from cosim_controllers.arrays import Bools, Floats

VALUES_KEPT = 20_000_000  # of the parts' results: 160 MB
VALUES_A_RESULT = 100  # what one takes up beside its loads' powers


class MeasuredOutage(NamedTuple):
    """A configuration solved as a whole, with all that a result records of a step."""

    flow: OutageFlow
    voltage_pu: Floats  # by `network.points`; NaN where dead
    loading: Floats  # by `network.rated`; 0 where dead
    flows: Flows  # the totals; the formers count as storage
    device_kw: dict[str, float]  # what each of the scenario's devices injects, by its name; formers too

    @property
    def import_kw(self) -> float:
        return self.flows.import_kw

    @property
    def loss_kw(self) -> float:
        return self.flows.loss_kw


class _PartResult(NamedTuple):
    """A part's result, without what the part itself tells."""

    flow: PartFlow
    load_kw: Floats | None  # of the loads that it feeds; None if it has no solution


class _Request(NamedTuple):
    """One part of a configuration."""

    setting: PartSetting
    former: str | None
    refusal: str  # why it is not even solved


@contextmanager
def outage_flows(circuit: Circuit, log: Log | None = None) -> Iterator["OutageFlows"]:
    """The flows of `circuit` in outages, from engines of their own.

    `log` hears the commands that follow `circuit.opening`: the circuit's additions at once, and then those of
    each `measure`, which end in one `solve`.
    """
    with ExitStack() as engines:
        yield OutageFlows(circuit, log, engines)


class OutageFlows:
    """Steps count from the start of the circuit's case. No result depends on what was solved before it."""

    def __init__(self, circuit: Circuit, log: Log | None, engines: ExitStack) -> None:
        self.circuit = circuit
        self.solves = 0  # in OpenDSS so far, beside those of the normal state
        self._engines = engines
        self._normal = NormalStates(circuit)
        engines.callback(self._normal.close)
        self._layout = self._normal.layout
        self._finder = self._normal.finder
        self._is_pv = self._layout.kinds == "pvsystem"
        self._simulators: dict[str, SwitchedSimulator] = {}
        if log:
            self._simulators["whole"] = self._new_simulator(log, trims=False)
        self._solved: dict[tuple[object, ...], _PartResult] = {}
        self._values_kept = 0

    def solve(self, step: int, configuration: Configuration) -> OutageFlow:
        """Every energised part of `configuration`: those of the script's sources first, then the islands.

        A part with two sources, or with no solution, has an objection, NaN for its figures, and no load
        served. An injection at a dead bus gives nothing.
        """
        return self._solve(step, self._requests(step, configuration))

    def solve_part(self, step: int, configuration: Configuration, bus: str) -> OutageFlow:
        """As `solve`, for just the part that holds `bus`. The loads of other parts count as not served."""
        requests = self._requests(step, configuration)
        return self._solve(step, [each for each in requests if bus in each.setting.part.buses])

    def normal(self, step: int) -> OutageFlow:
        """With no outage and the scenario's storage idle. Its `load_kw` is the demand."""
        return self.solve(step, Configuration())

    def available_pv(self, step: int) -> dict[str, float]:
        """The kW that the scenario's and the script's PV plants give with no outage, by bus."""
        return self._normal_output(step, self._is_pv)

    def generation(self, step: int) -> dict[str, float]:
        """The same for the script's generators and Isources, which are never curtailed."""
        return self._normal_output(step, np.isin(self._layout.kinds, ("generator", "isource")))

    def _normal_output(self, step: int, is_wanted: Bools) -> dict[str, float]:
        layout = self._layout
        drawn_kw = self._normal.at(step).readings.drawn_kw
        by_bus: dict[str, float] = {}
        for plant in np.flatnonzero(is_wanted & layout.is_enabled):
            bus = layout.bus_names[layout.buses_of[layout.names[plant]][0]]
            by_bus[bus] = by_bus.get(bus, 0.0) + max(0.0, -float(drawn_kw[plant]))
        return by_bus

    def measure(self, step: int, configuration: Configuration) -> MeasuredOutage:
        """Solve the whole of `configuration` at once, and tell the log.

        Raises:
            SolveError: A part has two sources, or there is no solution.
        """
        requests = [self._at_set_point(step, each) for each in self._requests(step, configuration)]
        simulator = self._simulator("whole")
        failure = next((each.refusal for each in requests if each.refusal), "")
        failure = failure or simulator.solve(step, [each.setting for each in requests], self._usual(step))
        if failure:
            hour = self.circuit.case.hour(step) - self.circuit.spec.time.clock_hour
            raise SolveError(f"OpenDSS cannot solve the outage at hour {hour:g}: {failure}.")
        self.solves += 1
        readings = simulator.readings()
        solved = [
            self._judge(step, each.setting, readings, simulator.power(each.setting.part)) for each in requests
        ]
        return self._measured(requests, self._together(requests, solved), readings)

    def _requests(self, step: int, configuration: Configuration) -> list[_Request]:
        layout = self._layout
        opened = configuration.opened - {SOURCE}
        for element in opened | configuration.closed:
            if element not in layout.buses_of:
                raise ValueError(f'the circuit has no element "{element}" to switch')
        lost = opened
        if SOURCE in configuration.opened or not configuration.has_supply:
            lost = opened.union(self.circuit.network.own_sources)
        feeds = [feed for feed in self._finder.feeds if feed.sources[0] not in lost]
        for former in configuration.formers:
            if former.bus not in layout.buses:
                raise ValueError(f'no unit can stand on bus "{former.bus}"')
            feeds.append(Feed(former.bus))

        requests = []
        change = SwitchPositions(opened, configuration.closed)
        for part in self._finder.parts(self._normal_positions(step), change, tuple(feeds)):
            formers = [former for former in configuration.formers if former.bus in part.buses]
            injections = [each for each in configuration.injections if each.bus in part.buses]
            setting = PartSetting(part, tuple(sorted(each for each in injections if each.kw or each.kvar)))
            if part.is_island and part.fed[self._is_pv].any():
                setting = setting._replace(pv_share=min(formers[0].pv_share, 1.0))
            sources = [feed.sources[0] for feed in part.feeds if feed.sources]
            sources += [f'storage "{former.unit}"' for former in formers]
            refusal = f"{sources[0]} and {sources[1]} are joined" if len(sources) > 1 else ""
            refusal = refusal or _short_of_phases(part, setting.injections)
            requests.append(_Request(setting, formers[0].unit if part.is_island else None, refusal))
        return requests

    def _normal_positions(self, step: int) -> SwitchPositions:
        switches = self.circuit.spec.switches
        opened = self.circuit.case.opened[step]
        if not switches or opened is None:
            return SwitchPositions()
        open_lines = frozenset(f"line.{line}".lower() for line in opened)
        return SwitchPositions(
            open_lines, frozenset(f"line.{line}".lower() for line in switches.lines) - open_lines
        )

    def _usual(self, step: int) -> list[FedPart]:
        """The parts with no outage."""
        return list(self._finder.parts(self._normal_positions(step), SwitchPositions(), self._finder.feeds))

    def _solve(self, step: int, requests: list[_Request]) -> OutageFlow:
        solved = [
            _unsolved(each.refusal) if each.refusal else self._remembered(step, each.setting)
            for each in requests
        ]
        return self._together(requests, solved)

    def _together(self, requests: list[_Request], solved: list[_PartResult]) -> OutageFlow:
        is_served = np.zeros(len(self._layout.loads), bool)
        load_kw = np.zeros(len(is_served))
        parts = []
        for request, result in zip(requests, solved, strict=True):
            part = request.setting.part
            parts.append(result.flow._replace(former=request.former, buses=part.buses))
            if result.load_kw is not None:
                is_fed = part.fed[self._layout.loads]
                is_served |= is_fed
                load_kw[is_fed] = result.load_kw
        return OutageFlow(tuple(parts), is_served, load_kw)

    def _remembered(self, step: int, setting: PartSetting) -> _PartResult:
        part = setting.part
        key = (step, part.feeds, part.positions, setting.injections, setting.pv_share)
        if key not in self._solved:
            result = self._solve_at_best_voltage(step, setting)
            self._values_kept += _size(result)
            while self._values_kept > VALUES_KEPT and self._solved:
                self._values_kept -= _size(self._solved.pop(next(iter(self._solved))))
            self._solved[key] = result
        return self._solved[key]

    def _at_set_point(self, step: int, request: _Request) -> _Request:
        """With the voltage that `solve` gives its former."""
        if request.refusal or not request.setting.part.is_island:
            return request
        former_pu = self._remembered(step, request.setting).flow.former_pu
        return request._replace(setting=request.setting._replace(former_pu=former_pu))

    def _solve_at_best_voltage(self, step: int, setting: PartSetting) -> _PartResult:
        """A former holds 1 pu, unless its island passes only at a higher voltage."""
        first = self._solve_alone(step, setting)
        flow = first.flow
        if setting.part.is_island and flow.objection and first.load_kw is not None:
            if setting.part.lost_phase:
                return first
            for pu in limits.higher_set_points(flow.lowest_pu, flow.highest_pu, flow.max_loading):
                raised = self._solve_alone(step, setting._replace(former_pu=pu))
                if not raised.flow.objection:
                    return raised
        return first

    def _solve_alone(self, step: int, setting: PartSetting) -> _PartResult:
        part = setting.part
        usual = self._usual(step)
        is_as_usual = any((part.feeds, part.positions) == (each.feeds, each.positions) for each in usual)
        if is_as_usual and not setting.injections:
            state = self._normal.at(step)
            power = total_power(kva for source in part.feeds[0].sources for kva in state.source_kva[source])
            return self._judge(step, setting, state.readings, power)
        simulator = self._simulator("island" if part.is_island else "grid")
        self.solves += 1
        if failure := simulator.solve(step, [setting], usual):
            return _unsolved(part.lost_phase or failure)
        return self._judge(step, setting, simulator.readings(), simulator.power(part))

    def _is_checked(self, step: int, setting: PartSetting) -> bool:
        """Whether a tie, a former or an injection is at work. Load on its normal path is served come what may."""
        part = setting.part
        has_tie = bool(part.positions.closed - self._normal_positions(step).closed)
        return part.is_island or has_tie or bool(setting.injections)

    def _judge(
        self, step: int, setting: PartSetting, readings: FlowReadings, power: SourcePower
    ) -> _PartResult:
        layout = self._layout
        part = setting.part
        objection = ""
        if self._is_checked(step, setting):
            objection = part.lost_phase
            objection = objection or limits.outside_limits(part, readings, self._normal.at(step).readings)
        voltage_pu = readings.voltage_pu[part.customer_points]
        flow = PartFlow(
            former=None,
            buses=frozenset(),
            kw=power.kw,
            kvar=power.kvar,
            kva_needed=power.kva_needed,
            pv_kw=0.0 - float(readings.drawn_kw[self._is_pv & part.fed].sum()),
            lowest_pu=float(voltage_pu.min()) if len(voltage_pu) else nan,
            highest_pu=float(voltage_pu.max()) if len(voltage_pu) else nan,
            max_loading=float(readings.loading[part.touched[layout.rated]].max(initial=0)),
            objection=objection,
            former_pu=setting.former_pu,
        )
        return _PartResult(flow, readings.drawn_kw[layout.loads[part.fed[layout.loads]]])

    def _measured(self, requests: list[_Request], flow: OutageFlow, readings: FlowReadings) -> MeasuredOutage:
        layout = self._layout
        network = self.circuit.network
        is_live = np.zeros(len(layout.points), bool)
        touched = np.zeros(len(layout.names), bool)
        for request in requests:
            is_live |= request.setting.part.live_points
            touched |= request.setting.part.touched
        injected_kw = 0.0 - readings.drawn_kw
        formed_kw = {part.former: part.kw for part in flow.parts if part.former is not None}

        def total_kw(*kinds: str) -> float:
            return float(injected_kw[np.isin(layout.kinds, kinds)].sum())

        # As in the engine's own total, a shunt element counts as a load.
        is_series = np.array([len(set(layout.buses_of.get(name, ()))) > 1 for name in layout.names])
        flows = Flows(
            import_kw=float(injected_kw[layout.numbers(network.own_sources)].sum()),
            loss_kw=float(readings.drawn_kw[is_series & np.isin(layout.kinds, SERIES_KINDS)].sum()),
            pv_kw=total_kw("pvsystem"),
            generator_kw=total_kw("generator")
            + float(injected_kw[layout.numbers(network.other_sources)].sum()),
            storage_kw=total_kw("storage") + sum(formed_kw.values()),
        )
        devices = self.circuit.devices.items()
        return MeasuredOutage(
            flow=flow,
            voltage_pu=np.where(is_live, readings.voltage_pu, nan)[: len(network.points)],
            loading=np.where(touched[layout.rated], readings.loading, 0.0),
            flows=flows,
            device_kw={each.name: float(injected_kw[layout.number[name]]) for name, each in devices}
            | formed_kw,
        )

    def _simulator(self, job: str) -> SwitchedSimulator:
        """Islands, grid parts and whole configurations have an engine each, so that little changes in it."""
        if job not in self._simulators:
            self._simulators[job] = self._new_simulator(None, trims=job == "island")
        return self._simulators[job]

    def _new_simulator(self, log: Log | None, trims: bool) -> SwitchedSimulator:
        dss = self._engines.enter_context(built(self.circuit.network.runnable))
        self.circuit.write_files(Path(dss.Basic.DataPath()))
        return SwitchedSimulator(dss, self.circuit, log, self._normal, trims)


def _short_of_phases(part: FedPart, injections: tuple[Injection, ...]) -> str:
    """Names a unit that is to follow a bus which has lost a phase; empty if there is none."""
    for unit, bus, *_ in injections:
        if not part.has_all_phases(bus):
            return f'storage "{unit}" is on bus "{bus}", which has lost a phase'
    return ""


def _unsolved(objection: str) -> _PartResult:
    return _PartResult(PartFlow(None, frozenset(), nan, nan, nan, nan, nan, nan, nan, objection), None)


def _size(result: _PartResult) -> int:
    return VALUES_A_RESULT + (0 if result.load_kw is None else len(result.load_kw))
