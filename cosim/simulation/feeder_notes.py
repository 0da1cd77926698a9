"""What a result must say of the feeder's own shapes and protection, lest it be taken for more than it is."""

import math

import numpy as np

from cosim.io.limits import MAX_STEPS
from cosim.opendss.shapes import Shape
from cosim.scenario.dates import hour_name
from cosim.simulation.system import System
from cosim.simulation.time_series import TimeSeries
from cosim_controllers.arrays import Floats

MOST_IRRADIANCE = 2.0  # kW/m²: the sun gives less than 1.5
PEAK_KEPT = 0.99  # of a shape's peak; where the steps' means keep less, a note says so
MOST_NAMED = 5  # of the notes of one kind


def shapes_span_hours(system: System) -> float:
    """The length of the longest shape that a longer study would follow, if it is two days or more; else 0."""
    preferred = "yearly" if system.spec.feeder.shapes == "auto" else system.spec.feeder.shapes
    shapes = {
        follower.shapes[follower.use(preferred)] for follower in system.circuit(system.horizon).followers
    }
    return max(
        (shape.period_hours for shape in shapes if shape.period_hours >= 48 and shape.varies), default=0
    )


def span_sentence(span_hours: float) -> str:
    """The opening of a sentence on how long the feeder's shapes are."""
    span = "a year" if 364 <= span_hours / 24 <= 366 else f"{span_hours / 24:,.0f} days"
    return f"The feeder's shapes cover {span} ({span_hours:,.0f} hours)"


def scope(system: System) -> list[str]:
    """A note if the feeder's shapes go on beyond the study."""
    spec = system.spec
    span_hours = shapes_span_hours(system)
    studied_hours = spec.steps * spec.step_hours
    if span_hours < studied_hours + 24:
        return []
    steps = min(math.ceil(span_hours / spec.step_hours - 1e-6), MAX_STEPS)
    left_out = round((span_hours - studied_hours) / 24)
    return [
        f"{span_sentence(span_hours)}, but this study covers only "
        f"{studied_hours:,g} of those hours. It says nothing of the other {left_out:,} "
        f"{'day' if left_out == 1 else 'days'}: set time.steps = {steps} to see them."
    ]


def on_shapes(system: System) -> list[str]:
    """Notes on the shapes that are faulty, in the wrong unit, finer than the step, or that end too soon."""
    spec = system.spec
    notes = _first_few(list(system.network.shape_faults), "shapes have such faults")
    followed: dict[Shape, None] = {}
    too_bright = []
    for follower in system.circuit(system.horizon).followers:
        shape = follower.shapes[follower.use(spec.preferred_shapes)]
        followed[shape] = None
        peak = follower.irradiance and follower.irradiance * shape.values[0].max()
        if peak > MOST_IRRADIANCE:
            too_bright.append(
                f'{follower.element} follows the shape "{shape.name}" to an irradiance of {peak:,.4g} kW/m², '
                "so it runs at its limit in any light. If that is in W/m², divide it by 1,000."
            )
    notes += _first_few(too_bright, "PV systems are like that")

    varying = [shape for shape in followed if shape.varies]
    finer = [shape for shape in varying if shape.finest_hours < 0.999 * spec.step_hours]
    if finer:
        finest = min(finer, key=lambda shape: shape.finest_hours)
        notes.append(
            f"{_named(finest, finer)} finer than the step. Each step takes the mean, so peaks are smoothed. "
            + _step_that_shows(60 * finest.finest_hours)
        )
    edges_hour = spec.time.clock_hour + spec.step_hours * np.arange(spec.steps + 1)
    pointed = [shape for shape in varying if shape not in finer and _peak_is_cut(shape, edges_hour)]
    if pointed:
        notes.append(
            f"{_named(pointed[0], pointed)} given as points in time, with straight lines between them. Each "
            "step takes the mean, so peaks are smoothed. A shorter step would show them."
        )
    end_hour = spec.time.clock_hour + spec.steps * spec.step_hours
    uneven = [
        shape
        for shape in varying
        if shape.period_hours < end_hour - 1e-3 and abs(math.remainder(shape.period_hours, 24)) > 1e-2
    ]
    if uneven:
        notes.append(
            f"{_named(uneven[0], uneven)} shorter than the study, and no whole number of days. "
            f"As in OpenDSS, it starts again every {uneven[0].period_hours:,.6g} hours."
        )
    return notes


def _peak_is_cut(shape: Shape, edges_hour: Floats) -> bool:
    if shape.interval_hours or shape.period_hours <= 0:
        return False
    met = (shape.hours - edges_hour[0]) % shape.period_hours <= edges_hour[-1] - edges_hour[0]
    peak = np.abs(shape.values[0, met]).max(initial=0)
    return bool(np.abs(shape.means(edges_hour)[0]).max() < PEAK_KEPT * peak)


def _named(first: Shape, shapes: list[Shape]) -> str:
    others = f", like {len(shapes) - 1:,} more," if len(shapes) > 1 else ""
    return f'The shape "{first.name}"{others} is'


def _step_that_shows(minutes: float) -> str:
    if minutes < 0.999:
        return f"Its points are {60 * minutes:.3g} seconds apart; step_minutes = 1 comes nearest."
    step = max(step for step in range(1, 1441) if 1440 % step == 0 and step < 1.001 * minutes)
    return f"step_minutes = {step} would show them."


def on_protection(system: System, series: TimeSeries) -> list[str]:
    """Notes on the devices that would have operated in `series`."""
    notes = [
        f"{device} would have operated at {hour_name(system.spec.time, step * series.case.step_hours)}: it sees "
        f"{pickup.cause.value.format(reading, pickup.setting)}. Protection does not act in a study."
        for device, (step, pickup, reading) in series.trips.items()
    ]
    notes = _first_few(notes, "protective devices would have operated too")
    if unchecked := system.network.protection.unchecked:
        others = f" and {len(unchecked) - 1:,} more" if len(unchecked) > 1 else ""
        notes.append(
            f"Protection does not act in a study, and it was not checked whether {unchecked[0]}{others} "
            "would have: only overcurrent in branches, voltage and reverse power are."
        )
    return notes


def _first_few(notes: list[str], rest: str) -> list[str]:
    if len(notes) <= MOST_NAMED + 1:
        return notes
    return [*notes[:MOST_NAMED], f"{len(notes) - MOST_NAMED:,} more {rest}."]
