"""The two models of the feeder that a search uses: OpenDSS itself, and the surrogate that is measured in it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from cosim import progress
from cosim.devices.storage import Storage
from cosim.errors import SolveError
from cosim.opendss.linearise.known_steps import KnownSteps
from cosim.opendss.linearise.meter import Meter
from cosim.opendss.linearise.sensitivities import Spread, linearise_step
from cosim.opendss.simulator import simulating
from cosim.optimisation.control_table import ControlTable
from cosim.optimisation.formulation import Formulation
from cosim.simulation.fleet import Fleet
from cosim.simulation.policies import ScheduleCommands
from cosim_controllers.arrays import Ints
from cosim_controllers.controls import Schedule, idle_schedule
from cosim_controllers.dispatch.search import DispatchSearch
from cosim_controllers.network import Measurements, in_sequence
from cosim_controllers.problem import Problem
from cosim_controllers.settings import Settings
from cosim_controllers.surrogate.correction import Surrogate
from cosim_controllers.surrogate.reduction import LinearisedStep, build_surrogate, pool_step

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
            self.surrogate.model, self.formulation.table.controls(units), self.formulation.objective
        )

    def search(
        self, units: Sequence[Storage], settings: Settings, idle_point: Ints | None = None
    ) -> DispatchSearch:
        """A search that has yet to run. `idle_point` has routes to fall back on, if staying at home will not do."""
        controls = self.formulation.table.controls(units)
        if idle_point is not None:
            controls = controls._replace(idle_point=idle_point)
        opendss = partial(self._replay, units)
        return DispatchSearch(self.surrogate, controls, self.formulation.objective, opendss, settings)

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
