"""The replay that every reported figure comes from: step through the study, and keep what OpenDSS says."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim import progress
from cosim.io.tables.schedule import Schedule
from cosim.opendss.cosimulation import CoSimulation, Flows, Log, cosimulate
from cosim.opendss.protection import Pickup
from cosim.results.files import FEEDER_FOLDER, VoltageWriter, voltage_writer
from cosim.scenario.timeline import Timeline
from cosim.studies.delivery import shortfalls
from cosim.studies.operation import Departure, Operator, Order, Orders, following
from cosim.studies.study import Study
from cosim_controllers.arrays import Floats

BLOCK_VALUES = 200_000  # voltages held at once


class Moment(NamedTuple):
    """The start of a step."""

    step: int  # in the study
    operator: Operator
    run: CoSimulation  # its `step` counts from the start of the present stretch


Pilot = Callable[[Moment], Orders]


def idle(moment: Moment) -> Orders:
    return Orders([Order(state.bus) for state in moment.operator.states])


def scheduled(study: Study, schedules: Sequence[Schedule]) -> Pilot:
    """Follows one schedule for each of the study's stretches."""
    orders = [following(schedule, study.spec.storage) for schedule in schedules]
    return lambda moment: orders[moment.step // len(schedules[0].kw)](moment.run.step)


@dataclass
class Trace:
    """A replay's figures, by step."""

    timeline: Timeline
    weight: Floats  # each step's share in a total: 1, or its day's share of the year
    flows: Floats  # (steps, fields of Flows)
    voltage: Floats  # (steps, 4): lowest, highest, offset, most above the band
    delivered: Floats  # (steps, units, 3): kW, kvar, stored kWh
    bus: np.ndarray  # (steps, units)
    curtail_kw: Floats  # (steps, plants)
    loading: Floats  # (steps,): of the most loaded rated branch
    overloads: Floats  # (rated branches, 3): highest loading, its step, steps overloaded
    faults: list[tuple[int, str, str]] = field(default_factory=list)
    departures: list[Departure] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # For each protective device that would have operated: the first such step, why, and its reading then.
    trips: dict[str, tuple[int, Pickup, float]] = field(default_factory=dict)

    def flow(self, name: str) -> Floats:
        return self.flows[:, Flows._fields.index(name)]

    @property
    def hours(self) -> Floats:
        return np.arange(len(self.weight), dtype=float) * self.timeline.step_hours

    @property
    def load_kw(self) -> Floats:
        """What the rest leaves over."""
        return self.flows @ np.array(
            Flows(import_kw=1, loss_kw=-1, pv_kw=1, generator_kw=1, storage_kw=1), float
        )


def record(study: Study, pilot: Pilot, folder: Path | None = None, day: Timeline | None = None) -> Trace:
    """Replay the study, or `day` in place of its own. With `folder`, the voltages and replay.dss go there."""
    spec, network, timeline = study.spec, study.network, day or study.timeline
    steps, units = len(timeline), len(spec.storage)
    trace = Trace(
        timeline,
        np.ones(steps),
        np.zeros((steps, len(Flows._fields))),
        np.zeros((steps, 4)),
        np.zeros((steps, units, 3)),
        np.empty((steps, units), object),
        np.zeros((steps, len(spec.pv))),
        np.zeros(steps),
        np.zeros((len(network.rated), 3)),
    )
    with ExitStack() as stack:
        writer, log = None, None
        if folder:
            buses = [bus for bus, _, _ in network.points]
            writer = stack.enter_context(closing(voltage_writer(folder, buses, network.phase_names, steps)))
            script = stack.enter_context((folder / "replay.dss").open("w", encoding="utf-8"))
            script.write("! Run this in OpenDSS to get the study's voltages, one solve a step.\n")

            def log(commands: Sequence[str]) -> None:
                script.write("\n".join(commands) + "\n")

        for span, share in [(slice(0, steps), 1.0)] if day else study.spans:
            trace.weight[span] = share
            _record_stretch(study, pilot, trace, span, writer, log)
    return trace


def _record_stretch(
    study: Study, pilot: Pilot, trace: Trace, span: slice, writer: VoltageWriter | None, log: Log | None
) -> None:
    timeline, network, first = trace.timeline[span], study.network, span.start
    circuit, operator = study.circuit(timeline), Operator(study, timeline)
    size = min(max(BLOCK_VALUES // len(network.points), 1), len(timeline))
    voltages, loadings = np.empty((size, len(network.points))), np.empty((size, len(network.rated)))

    def mark(step: int) -> None:
        if log:
            log([f"! hour {step * timeline.step_hours:.10g}"])

    if first:  # a later day builds its feeder afresh, as part of its first step
        mark(first)
    if log:
        log(circuit.opening(FEEDER_FOLDER))
    digesting: Future[None] | None = None
    with cosimulate(circuit, log) as run, ThreadPoolExecutor(1) as aside:
        for t in progress.track("Stepping through OpenDSS", range(len(timeline))):
            step = first + t
            setpoints, curtail_kw = operator.carry_out(t, pilot(Moment(step, operator, run)))
            if t or not first:
                mark(step)
            run.advance(setpoints, curtail_kw)
            voltages[t % size], loadings[t % size] = run.voltage_pu(), run.loading()
            outputs = run.outputs()
            trace.flows[step] = run.flows(outputs)
            if setpoints:
                trace.delivered[step] = outputs.units
                trace.bus[step] = [point.bus for point in setpoints]
            for device, what in shortfalls(circuit, t, setpoints, curtail_kw, outputs):
                operator.faults.append((t, device, what))
            for pickup, reading in run.pickups_reached():
                trace.trips.setdefault(pickup.device, (step, pickup, reading))
            if curtail_kw:
                trace.curtail_kw[step] = curtail_kw
            if (t + 1) % size == 0 or t + 1 == len(timeline):
                if digesting:
                    digesting.result()
                block, filled = slice(step - t % size, step + 1), slice(t % size + 1)
                copies = voltages[filled].copy(), loadings[filled].copy()
                digesting = aside.submit(_digest, study, trace, block, *copies, writer)
        if digesting:
            digesting.result()
        trace.notes += [
            f"Hour {(first + t) * timeline.step_hours:g} converged only on a retry." for t in run.retried[:5]
        ]
    trace.faults += [(first + t, unit, what) for t, unit, what in operator.faults]
    trace.departures += [departure._replace(step=first + departure.step) for departure in operator.departures]
    trace.notes += operator.loose_ends()


def _digest(
    study: Study, trace: Trace, block: slice, voltages: Floats, loadings: Floats, writer: VoltageWriter | None
) -> None:
    """Runs on a second thread, while OpenDSS solves the next block."""
    if writer:
        writer.add(np.arange(block.start, block.stop, dtype=float) * trace.timeline.step_hours, voltages)
    watched = voltages[:, study.band.points]
    above = (watched - study.band.high).max(axis=1)
    trace.voltage[block] = np.column_stack(
        [watched.min(axis=1), watched.max(axis=1), study.band.offsets(voltages), above]
    )
    trace.loading[block] = loadings.max(axis=1, initial=0)
    worse = loadings.max(axis=0) > trace.overloads[:, 0]
    trace.overloads[worse, :2] = np.column_stack(
        [loadings.max(axis=0), block.start + loadings.argmax(axis=0)]
    )[worse]
    trace.overloads[:, 2] += np.sum(loadings > 1, axis=0)
