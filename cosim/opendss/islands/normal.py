"""The feeder with no outage and its storage idle: what is demanded, and where every outage starts from."""

from contextlib import ExitStack
from typing import NamedTuple

from cosim.io.dss.tokens import enclose
from cosim.opendss.circuit import Circuit
from cosim.opendss.engine import Dss, ask
from cosim.opendss.islands.controls import FeederControls
from cosim.opendss.islands.formers import phase_kva
from cosim.opendss.islands.layout import NodeLayout
from cosim.opendss.islands.parts import PartFinder
from cosim.opendss.islands.readings import FlowReadings, node_places, read_solution
from cosim.opendss.simulator import Simulator, simulating

VALUES_KEPT = 10_000_000  # of the steps' readings: 80 MB


class NormalState(NamedTuple):
    """One step."""

    readings: FlowReadings
    source_kva: dict[str, list[complex]]  # by Vsource and phase
    settings: dict[str, tuple[str, ...]]  # by control: the commands that restore its tap or its steps
    dispatched: dict[str, str]  # by storage or dispatched generator of the script: what holds its power


class NormalStates:
    """Steps through each day from the script's own taps, so that no state depends on what was asked before."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._engine = ExitStack()
        self._simulator = self._engine.enter_context(simulating(circuit))
        dss = self._simulator.dss
        self.layout = NodeLayout(dss, circuit.network)
        self.controls = FeederControls(dss, self.layout)
        self.finder = PartFinder(self.layout, circuit.network)
        dispatched = (
            ("storage.", "generator.") if "gendispatcher" in circuit.network.counts else ("storage.",)
        )
        self._dispatched = [
            name
            for name, is_enabled in zip(self.layout.names, self.layout.is_enabled, strict=True)
            if is_enabled and name.startswith(dispatched) and name not in circuit.devices
        ]
        self._states: dict[int, NormalState] = {}
        self._most_kept = max(VALUES_KEPT // (3 * len(self.layout.names)), circuit.spec.day_steps)
        self._first = 0  # the step with which the present run began

    def close(self) -> None:
        """Give the engine back."""
        self._engine.close()

    def at(self, step: int) -> NormalState:
        """The state in a step of the case.

        Raises:
            SolveError: The feeder has no solution in that step, or in an earlier one of its day.
        """
        if not 0 <= step < len(self._circuit.case):
            raise IndexError(f"step {step} is not among the case's {len(self._circuit.case)}")
        if step not in self._states:
            first = step - step % self._circuit.spec.day_steps
            if first != self._first or self._simulator.step > step:
                self._begin(first)
            while self._simulator.step <= step:
                self._advance()
        return self._states[step]

    def _begin(self, first: int) -> None:
        if self._simulator.step:
            self._engine.close()
            self._simulator = self._engine.enter_context(simulating(self._circuit))
        self._first = first
        if first:
            self._simulator.go_back(first, self._simulator.feeder_state())

    def _advance(self) -> None:
        simulator = self._simulator
        step = simulator.step
        simulator.advance()
        if len(self._states) >= self._most_kept:
            del self._states[next(iter(self._states))]
        self._states[step] = self._read(simulator)

    def _read(self, simulator: Simulator) -> NormalState:
        dss = simulator.dss
        controls = self.controls
        return NormalState(
            readings=read_solution(simulator, self.layout, node_places(dss, self.layout)),
            source_kva={feed.sources[0]: phase_kva(dss, feed.sources[0]) for feed in self.finder.feeds},
            settings={each.control: each.state(dss) for each in controls.regulators}
            | {each.control: each.state(dss) for each in controls.capacitors},
            dispatched={name: _holding(dss, name, self._circuit.share) for name in self._dispatched},
        )


def _holding(dss: Dss, element: str, share: float) -> str:
    """The command that holds a storage or a generator at its present power."""
    if element.startswith("generator."):
        return f"edit {enclose(element)} kw={ask(dss, element, 'kw')} kvar={ask(dss, element, 'kvar')}"
    half_full = (100 + float(ask(dss, element, "%reserve"))) / 2
    kw, kvar = -share * dss.CktElement.TotalPowers()[:2]
    return f"edit {enclose(element)} dispmode=external %stored={half_full:g} kw={kw:.12g} kvar={kvar:.12g}"
