"""The replay that every reported figure comes from: step through the study, and keep what OpenDSS says."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim import progress
from cosim.devices.device import Installed
from cosim.devices.inverter_notes import on_inverters
from cosim.io.tables.schedule import ScheduleTable
from cosim.opendss.simulator import Flows, Log, Output, Setpoint, Simulator, Supplies, simulating
from cosim.opendss.snapshots import StepSnapshot, values_of
from cosim.opendss.stepping.controls import ControlName
from cosim.results.files import FEEDER_FOLDER, VoltageWriter, voltage_writer
from cosim.scenario.case import Case
from cosim.scenario.dates import hour_name
from cosim.simulation.fleet import Departure, Fleet, Violation, seasonal_departures
from cosim.simulation.policies import Moment, Policy
from cosim.simulation.system import System
from cosim.simulation.time_series import BranchPeaks, ProtectionTrip, TimeSeries, VoltageSeries
from cosim_controllers.arrays import Floats

PIECE_VALUES = 15_000  # voltages that are worked out at once: as many as stay in a core's own cache
BLOCK_VALUES = 200_000  # and that are written at once
DELIVERY_TOLERANCE = 5e-3  # of a device's size: well above what the solver's usual tolerance leaves
MOST_RETRY_NOTES = 5
NO_SETPOINT = Setpoint("")


class Span(NamedTuple):
    """Steps of the horizon that begin afresh."""

    steps: slice
    weight: float  # their share of the year, or 1


def spans_of(system: System) -> list[Span]:
    """The whole horizon, or each weighted day."""
    weights = system.spec.days.weights
    if weights is None:
        return [Span(slice(0, system.spec.steps), 1.0)]
    size = system.spec.day_steps
    return [Span(slice(k * size, (k + 1) * size), weight / sum(weights)) for k, weight in enumerate(weights)]


def replay(
    system: System, policy: Policy, folder: Path | None = None, case: Case | None = None
) -> TimeSeries:
    """Run `policy` in OpenDSS. Raises `SolveError` where a step does not converge.

    Args:
        folder: Where the voltages and `replay.dss` are to go, if anywhere.
        case: To replay in place of the system's own horizon.
    """
    horizon = system.horizon if case is None else case
    spans = spans_of(system) if case is None else [Span(slice(0, len(case)), 1.0)]
    with ExitStack() as stack:
        writer = None
        log = None
        if folder:
            buses = [point.bus for point in system.network.points]
            writer = voltage_writer(folder, buses, system.network.phase_names, len(horizon))
            stack.enter_context(closing(writer))
            script = stack.enter_context((folder / "replay.dss").open("w", encoding="utf-8"))
            script.write("! Run this in OpenDSS to get the study's voltages, one solve a step.\n")

            def log(commands: Sequence[str]) -> None:
                script.write("\n".join(commands) + "\n")

        digest = _Digest(system, horizon, writer, stack.enter_context(ThreadPoolExecutor(1)))
        recorder = _Recorder(system, horizon, digest)
        for span in spans:
            recorder.run(policy, span, log)
        if folder and len(spans) == 1:  # a weighted day is too short to need files
            system.circuit(horizon).write_files(folder)
        return recorder.time_series()


class _Digest:
    """Reduces the steps piece by piece. A second thread writes their voltages while OpenDSS solves the next block."""

    def __init__(
        self, system: System, horizon: Case, writer: VoltageWriter | None, thread: ThreadPoolExecutor
    ) -> None:
        steps = len(horizon)
        branches = len(system.network.rated)
        self.voltages = VoltageSeries(*np.zeros((len(VoltageSeries._fields), steps)))
        self.loss_kw = np.zeros(steps)
        self.max_loading = np.zeros(steps)
        self.peaks = BranchPeaks(
            np.zeros(branches), np.zeros(branches, np.int64), np.zeros(branches, np.int64)
        )
        self._piece: list[StepSnapshot] = []
        self._piece_steps = max(PIECE_VALUES // len(system.network.points), 1)
        self._block: list[Floats] = []  # the voltages of the pieces that are reduced, but not yet written
        self._block_steps = max(BLOCK_VALUES // len(system.network.points), 1)
        self._steps_reduced = 0
        self._steps_written = 0
        self._network = system.network
        self._band = system.band
        self._step_hours = horizon.step_hours
        self._writer = writer
        self._thread = thread
        self._working: Future[None] | None = None

    def add(self, snapshot: StepSnapshot) -> None:
        """That of the next step."""
        self._piece.append(snapshot)
        if len(self._piece) == self._piece_steps:
            self._reduce_piece()
            if self._steps_reduced - self._steps_written >= self._block_steps:
                self._write_block()

    def finish(self) -> None:
        """Wait until every step that has been added is reduced, and written."""
        if self._piece:
            self._reduce_piece()
        self._write_block()
        self._wait()

    def _wait(self) -> None:
        if self._working:
            self._working.result()

    def _write_block(self) -> None:
        if self._writer and self._block:
            hours = np.arange(self._steps_written, self._steps_reduced, dtype=float) * self._step_hours
            self._wait()
            self._working = self._thread.submit(self._writer.add, hours, np.concatenate(self._block))
        self._steps_written = self._steps_reduced
        self._block = []

    def _reduce_piece(self) -> None:
        steps = slice(self._steps_reduced, self._steps_reduced + len(self._piece))
        values = values_of(self._network, self._piece)
        self.loss_kw[steps] = values.loss_kw
        self._reduce_voltages(steps, values.voltage_pu)
        self._reduce_loadings(steps, values.loading)
        self._block.append(values.voltage_pu)
        self._steps_reduced = steps.stop
        self._piece = []

    def _reduce_voltages(self, steps: slice, voltage_pu: Floats) -> None:
        band = self._band
        monitored = voltage_pu.take(band.points, axis=1)
        above = monitored - band.high
        outside = np.maximum(above, band.low - monitored)
        worst = outside.argmax(axis=1)
        rows = np.arange(len(worst))
        self.voltages.lowest_pu[steps] = monitored.min(axis=1)
        self.voltages.highest_pu[steps] = monitored.max(axis=1)
        self.voltages.above_band_pu[steps] = above.max(axis=1)
        self.voltages.worst_point[steps] = worst
        self.voltages.worst_pu[steps] = monitored[rows, worst]
        if not np.all(outside[rows, worst] <= 0):
            self.voltages.offset[steps] = band.offsets(voltage_pu)

    def _reduce_loadings(self, steps: slice, loading: Floats) -> None:
        self.max_loading[steps] = loading.max(axis=1, initial=0)
        highest = loading.max(axis=0)
        new_peaks = np.flatnonzero(highest > self.peaks.loading)
        self.peaks.loading[new_peaks] = highest[new_peaks]
        self.peaks.step[new_peaks] = steps.start + loading[:, new_peaks].argmax(axis=0)
        overloaded = np.flatnonzero(highest > 1)
        self.peaks.steps_overloaded[overloaded] += np.sum(loading[:, overloaded] > 1, axis=0)


class _Recorder:
    """Runs one span after another, and gathers their time series."""

    def __init__(self, system: System, horizon: Case, digest: _Digest) -> None:
        scheduled = system.spec.scheduled
        shape = (len(horizon), len(scheduled))
        bus = np.empty(shape, object)
        bus[:] = [installed.device.bus for installed in scheduled]
        self._system = system
        self._horizon = horizon
        self._digest = digest
        self._weight = np.ones(len(horizon))
        self._import_kw = np.zeros(len(horizon))
        self._supplies: list[Supplies] = []
        self._delivered = ScheduleTable(
            tuple(item.name for item in scheduled), np.zeros(shape), np.zeros(shape), bus
        )
        self._column = {name: column for column, name in enumerate(self._delivered.names)}
        self._stored_kwh = np.full(shape, np.nan)
        self._inverter_curtailed_kw = np.zeros(len(horizon))
        self._violations: list[Violation] = []
        self._departures: list[Departure] = []
        self._trips: dict[str, ProtectionTrip] = {}
        self._notes: list[str] = []
        self._operations: dict[ControlName, float] = {}

    def run(self, policy: Policy, span: Span, log: Log | None) -> None:
        first = span.steps.start
        case = self._horizon if span.steps == slice(0, len(self._horizon)) else self._horizon[span.steps]
        circuit = self._system.circuit(case)
        fleet = Fleet(self._system, case)
        self._weight[span.steps] = span.weight

        def mark(step: int) -> None:
            if log:
                log([f"! hour {step * case.step_hours:.10g}"])

        if first:  # a later day builds its feeder afresh, as part of its first step
            mark(first)
        if log:
            log(circuit.opening(FEEDER_FOLDER))
        shortfalls: list[Violation] = []
        import_kw = self._import_kw[span.steps]  # fills as the steps are recorded
        with simulating(circuit, log) as simulator, ExitStack() as resources:
            taps = [simulator.taps()]
            for t in progress.track("Stepping through OpenDSS", range(len(case))):
                moment = Moment(first + t, t, fleet, simulator, import_kw[:t], resources)
                setpoints = fleet.apply(t, policy(moment))
                if t or not first:
                    mark(first + t)
                simulator.advance(setpoints)
                taps.append(simulator.taps())
                outputs = simulator.outputs()
                self._record(first + t, simulator, setpoints, outputs)
                for due in _dues(simulator, t, setpoints):
                    output = outputs[due.element]
                    if due.kw < due.offered_kw:
                        self._inverter_curtailed_kw[first + t] += max(due.offered_kw - output.kw, 0.0)
                    shortfalls += _shortfall(t, due, output)

        # Where the script leaves the taps is no state of the day before, so their first settling is no operation.
        self._count_operations(simulator.stepping.names, taps if case.feeder_state else taps[1:], span.weight)
        for t in simulator.retried[:MOST_RETRY_NOTES]:
            when = hour_name(self._system.spec.time, (first + t) * case.step_hours)
            self._notes.append(f"{when[0].upper()}{when[1:]} converged only on a retry.")
        self._notes += fleet.loose_ends()
        violations = sorted([*fleet.violations, *shortfalls], key=lambda violation: violation.step)
        self._violations += [violation._replace(step=first + violation.step) for violation in violations]
        self._departures += [
            departure._replace(step=first + departure.step) for departure in fleet.departures
        ]

    def _count_operations(self, controls: Sequence[ControlName], taps: list[Floats], weight: float) -> None:
        if not controls:
            return
        counts = np.rint(np.abs(np.diff(taps, axis=0))).sum(axis=0)
        for control, count in zip(controls, counts.tolist(), strict=True):
            if control.kind != "override":
                self._operations[control] = self._operations.get(control, 0.0) + weight * count

    def _record(
        self,
        step: int,
        simulator: Simulator,
        setpoints: Mapping[str, Setpoint],
        outputs: Mapping[str, Output],
    ) -> None:
        self._digest.add(simulator.snapshot())
        supplies = simulator.supplies(outputs)
        self._supplies.append(supplies)
        self._import_kw[step] = supplies.import_kw
        for pickup, reading in simulator.pickups_reached():
            self._trips.setdefault(pickup.device, ProtectionTrip(step, pickup, reading))
        for element, installed in simulator.circuit.devices.items():
            if installed.has_name and installed.name in setpoints:
                setpoint = setpoints[installed.name]
                given = outputs[element] if installed.device.counts_as == "storage" else setpoint
                cell = (step, self._column[installed.name])
                self._delivered.kw[cell] = given.kw
                self._delivered.kvar[cell] = given.kvar
                self._delivered.bus[cell] = setpoint.bus
                self._stored_kwh[cell] = outputs[element].stored_kwh

    def time_series(self) -> TimeSeries:
        self._digest.finish()
        by_name = dict(zip(Supplies._fields, np.array(self._supplies).T, strict=True))
        by_name["loss_kw"] = self._digest.loss_kw
        flows = Flows(**by_name)
        is_pv = [installed.device.counts_as == "pv" for installed in self._system.spec.scheduled]
        return TimeSeries(
            case=self._horizon,
            weight=self._weight,
            **flows._asdict(),
            load_kw=np.asarray(flows.load_kw),
            curtailed_kw=self._inverter_curtailed_kw - self._delivered.kw[:, is_pv].sum(axis=1),
            inverter_curtailed_kw=self._inverter_curtailed_kw,
            voltages=self._digest.voltages,
            max_loading=self._digest.max_loading,
            branch_peaks=self._digest.peaks,
            delivered=self._delivered,
            stored_kwh=self._stored_kwh,
            violations=self._violations,
            departures=[*self._departures, *seasonal_departures(self._system, self._horizon)],
            trips=self._trips,
            notes=[*on_inverters(self._system.spec.pv), *self._notes],
            operations=self._operations,
        )


class _Due(NamedTuple):
    """What a device should have injected in a step."""

    element: str
    installed: Installed
    offered_kw: float  # its own power plus its control
    kw: float  # less than that only where an inverter holds some back
    kvar: float


def _dues(simulator: Simulator, t: int, setpoints: Mapping[str, Setpoint]) -> Iterator[_Due]:
    """Of every device. A plant's follow from its inverter's settings and the solved voltage."""
    circuit = simulator.circuit
    for element, installed in circuit.devices.items():
        setpoint = setpoints.get(installed.name, NO_SETPOINT) if installed.has_name else NO_SETPOINT
        offered_kw = circuit.case.own_kw(installed).item(t) + setpoint.kw
        if plant := circuit.plants.get(element):
            kw, kvar = plant.inverter.output(offered_kw, simulator.plant_voltage_pu(element))
            yield _Due(element, installed, offered_kw, kw, kvar)
        else:
            yield _Due(element, installed, offered_kw, offered_kw, setpoint.kvar)


def _shortfall(t: int, due: _Due, output: Output) -> Iterator[Violation]:
    """The check of every step: whether a device gave in OpenDSS something else than it was set to."""
    device = due.installed.device
    miss = max(abs(output.kw - due.kw), abs(output.kvar - due.kvar))
    tolerance = DELIVERY_TOLERANCE * max(device.size_kw, abs(due.kw))
    if miss > tolerance:
        if device.counts_as == "load":
            what = f"was set to draw {-due.kw:.1f} kW, but OpenDSS drew {-output.kw:.1f}"
        elif abs(output.kvar - due.kvar) <= tolerance and device.counts_as != "storage":
            what = f"was set to {due.kw:.1f} kW, but OpenDSS gave {output.kw:.1f}"
        else:
            asked = f"{due.kw:.1f} kW and {due.kvar:.1f} kvar"
            what = f"was set to {asked}, but OpenDSS gave {output.kw:.1f} and {output.kvar:.1f}"
        yield Violation(t, due.installed.name, what)
