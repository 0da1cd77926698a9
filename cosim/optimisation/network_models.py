"""The two models of the feeder that a search uses: OpenDSS itself, and the surrogate that is measured in it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

from cosim import progress
from cosim.devices.storage import Storage
from cosim.errors import SolveError
from cosim.opendss.linearise.known_steps import KnownSteps
from cosim.opendss.linearise.meter import Meter
from cosim.opendss.linearise.sensitivities import Spread, linearise_step
from cosim.opendss.simulator import Saved, Simulator, simulating
from cosim.optimisation.control_table import ControlTable
from cosim.optimisation.formulation import Formulation
from cosim.simulation.fleet import Fleet
from cosim.simulation.policies import ScheduleCommands
from cosim.simulation.system import System
from cosim_controllers.arrays import Ints
from cosim_controllers.controls import Schedule, idle_schedule
from cosim_controllers.dispatch.search import DispatchSearch
from cosim_controllers.dispatch.steering.nudges import steerable
from cosim_controllers.dispatch.steering.search import SteeredSearch, needs_steering
from cosim_controllers.network import Measurements, Stepper, in_sequence
from cosim_controllers.problem import Problem
from cosim_controllers.settings import Settings
from cosim_controllers.surrogate.correction import Surrogate
from cosim_controllers.surrogate.reduction import LinearisedStep, build_surrogate, pool_step
from cosim_controllers.surrogate.sensitivity import ResponseModel

# A step's columns times the controls, the feeder's own among them. IEEE 8500 has 8,000, and IEEE 123 under 2,500.
HEAVY_MODEL = 5000


def measure_in_opendss(
    formulation: Formulation, units: Sequence[Storage], schedule: Schedule
) -> Measurements | None:
    """Replay `schedule` with `units`, the system's own with their choices made. None if it does not converge."""
    system = formulation.system.but(storage=list(units))
    case = formulation.case
    fleet = Fleet(system, case)
    commands = ScheduleCommands(system, formulation.table.named(schedule))
    steps = []
    with simulating(system.circuit(case)) as simulator:
        meter = Meter(simulator, formulation.monitored)
        for t in range(len(case)):
            try:
                simulator.advance(fleet.apply(t, commands.at(t)))
            except SolveError:
                return None
            steps.append(meter.read())
    return in_sequence(steps)


def measure_idle(formulation: Formulation) -> Measurements | None:
    """The same with every control at 0. The system's units must have their buses and sizes."""
    units = formulation.system.spec.storage
    return measure_in_opendss(formulation, units, idle_schedule(formulation.table.controls(units)))


class _State(NamedTuple):
    simulator: Saved
    fleet: Fleet


class _OpenDssStepper:
    def __init__(self, formulation: Formulation, system: System, simulator: Simulator) -> None:
        self._formulation = formulation
        self._system = system
        self._meter = Meter(simulator, formulation.monitored)
        self._latest: _State | None = None

    def solve(self, schedule: Schedule, state: _State | None) -> tuple[Measurements, _State] | None:
        simulator = self._meter.simulator
        if state and state is not self._latest:
            simulator.restore(state.simulator)
        fleet = state.fleet.copy() if state else Fleet(self._system, self._formulation.case)
        commands = ScheduleCommands(self._system, self._formulation.table.named(schedule))
        try:
            simulator.advance(fleet.apply(simulator.step, commands.at(simulator.step)))
        except SolveError:
            return None
        measured = self._meter.read()
        self._latest = _State(simulator.saved(), fleet)
        return measured, self._latest


@contextmanager
def stepping_in_opendss(formulation: Formulation, units: Sequence[Storage]) -> Iterator[Stepper]:
    """As `measure_in_opendss`, for a search that chooses each step once it has seen the last."""
    system = formulation.system.but(storage=list(units))
    with simulating(system.circuit(formulation.case)) as simulator:
        yield _OpenDssStepper(formulation, system, simulator)


@dataclass(frozen=True)
class LinearisedCase:
    """A case that is ready to be searched, for any choice of the units' buses and sizes."""

    formulation: Formulation
    surrogate: Surrogate

    @property
    def is_heavy(self) -> bool:
        """Whether so many of the feeder's own controls act on so many voltages that the model is slow, and unsure."""
        model = self.surrogate.model
        controls = len(self.formulation.table.index) + len(model.regulators)
        return bool(len(model.regulators) and model.width.mean() * controls > HEAVY_MODEL)

    def problem(self, units: Sequence[Storage]) -> Problem:
        """On the surrogate alone."""
        return Problem(
            self._searched_model, self.formulation.table.controls(units), self.formulation.objective
        )

    @cached_property
    def _searched_model(self) -> ResponseModel:
        """As a search first sees it."""
        is_steered = needs_steering(self.surrogate, self.formulation.system.spec.search.polish)
        return (steerable(self.surrogate) if is_steered else self.surrogate).model

    def search(
        self, units: Sequence[Storage], settings: Settings, idle_point: Ints | None = None
    ) -> DispatchSearch:
        """A search that has yet to run. `idle_point` has routes to fall back on, if staying at home will not do."""
        controls = self.formulation.table.controls(units)
        if idle_point is not None:
            controls = controls._replace(idle_point=idle_point)
        opendss = partial(self._replay, units)
        objective = self.formulation.objective
        if needs_steering(self.surrogate, settings.polish):
            stepper = partial(stepping_in_opendss, self.formulation, units)
            return SteeredSearch(self.surrogate, controls, objective, opendss, settings, stepper)
        return DispatchSearch(self.surrogate, controls, objective, opendss, settings)

    def _replay(self, units: Sequence[Storage], schedule: Schedule) -> Measurements | None:
        return measure_in_opendss(self.formulation, units, schedule)


def linearise(
    formulation: Formulation, spread: Spread = map, known: KnownSteps | None = None
) -> LinearisedCase:
    """Measure the surrogate along a run of the base case.

    Args:
        spread: Shares each step's buses among threads.
        known: Steps of other cases of the same system, whose sensitivities serve for steps that are like them.
    """
    table = formulation.table
    linearised = linearise_step if known is None else known.linearise_step
    pool = pool_step if known is None else known.pool_step
    with simulating(formulation.system.base_case().circuit(formulation.case)) as simulator:
        meter = Meter(simulator, formulation.monitored)

        def steps() -> Iterator[LinearisedStep]:
            for _ in progress.track("Measuring the feeder", range(len(formulation.case))):
                simulator.advance()
                yield linearised(meter, table.buses, table.has_reactive, spread)

        surrogate = build_surrogate(
            steps(),
            formulation.limits,
            meter.rules,
            meter.start_taps,
            table.reach_kw,
            pool,
            _curtailed_plants(table, meter),
        )
    return LinearisedCase(formulation, surrogate)


def _curtailed_plants(table: ControlTable, meter: Meter) -> list[int | None]:
    """For each control, the number of the meter's plant that it holds back, if any."""
    devices = meter.simulator.circuit.devices
    plants = enumerate(meter.sensors.plants)
    numbers = {devices[plant.element].name: number for number, plant in plants if plant.element in devices}
    return [numbers.get(control.device) for control in table.index]
