"""The hot loop: a schedule's offsets, imports and taps on the response model.

`sensitivity.Expansion` states the same law in plain numpy.
"""

from typing import Any, NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats, Ints, Singles
from cosim_controllers.controls import Schedule
from cosim_controllers.jit import compiled, helper, inlined, kernel
from cosim_controllers.surrogate.inverters import GROUP, INJECTION, InverterState
from cosim_controllers.surrogate.regulators import RegulatorState, new_regulator_state, settle_taps
from cosim_controllers.surrogate.sensitivity import ResponseModel, Sensitivities

# A step in which a tap is in doubt scores this much worse. A search would otherwise settle on the very edge,
# where the slightest error of the model flips the tap.
DOUBT_FACTOR = 1.1
DOUBT_OFFSET = 1e-6
PAIR = 2


class Prediction(NamedTuple):
    offsets: Floats  # (steps,)
    import_kw: Floats  # (steps,)
    taps: Floats  # (steps + 1, regulators): what each step starts from
    terminal_pu: Floats  # (steps, groups of plants)


class StepSpace(NamedTuple):
    """Working arrays for one step, which a search allocates once."""

    moved: Singles  # by monitored column; all 0 between steps
    regulators: RegulatorState
    inverters: InverterState


@helper
def new_step_space(model: ResponseModel) -> StepSpace:
    """For the steps of `model`."""
    state = new_regulator_state(model.regulators)
    groups = model.inverters.shape[1]
    injections = np.zeros(2 * groups + len(model.curtailed_group), INJECTION)
    inverters = InverterState(np.zeros(groups, GROUP), injections)
    return StepSpace(np.zeros(model.upper.shape[1], np.float32), state, inverters)


@helper
def new_prediction(model: ResponseModel) -> Prediction:
    """Arrays for `predict_into` to fill."""
    steps = len(model.width)
    taps = np.empty((steps + 1, len(model.regulators)))
    return Prediction(np.empty(steps), np.empty(steps), taps, np.empty((steps, model.inverters.shape[1])))


class _PointInjection(NamedTuple):
    """One control in one step."""

    point: np.uint64  # an unsigned index needs no check for counting from the end
    power: float
    times_shared: float  # the power times the shared power


@inlined
def predict_step(
    model: ResponseModel, t: int, power: Floats, point: Ints, space: StepSpace
) -> tuple[float, float]:
    """One step, with the controls at `power` and `point`.

    Args:
        space: Comes with the taps that the step before left, and is left with this step's.

    Returns:
        The offset, and the import in kW.
    """
    regulators = len(space.regulators.taps)
    groups = len(space.inverters.groups)
    if _is_usual(len(power), regulators, groups):
        return _step(model, t, power, point, space, PAIR, 0, 0)
    return _step(model, t, power, point, space, len(power), regulators, groups)


@inlined
def _is_usual(controls: int, regulators: int, groups: int) -> bool:
    """Told these counts, the compiler drops the small loops, and the same code takes 40 % less time."""
    return controls == PAIR and regulators == 0 and groups == 0


@inlined
def _step(
    model: ResponseModel,
    t: int,
    power: Floats,
    point: Ints,
    space: StepSpace,
    controls: int,
    regulators: int,
    groups: int,
) -> tuple[float, float]:
    """The last pair of controls is added while the excess is summed, so that a pair alone stores nothing."""
    step = np.uint64(t)
    state = space.regulators
    import_kw = model.base_import_kw[step]
    for g in range(regulators):
        state.errors[g] = model.base_errors[step, g]
    last = last_but_one = _PointInjection(np.uint64(0), 0.0, 0.0)
    for control in range(controls):
        if control >= PAIR:
            _add_injection(model, step, last_but_one, space.moved)
        last_but_one = last
        last = _injection(model, power, point, control, controls)
        import_kw += _movement(model.imports, step, last, 0)
        for g in range(regulators):
            state.errors[g] += _movement(model.errors, step, last, g)
        if groups > 0 and control < len(model.curtailed_group):
            _note_control(last, space.inverters.injections[2 * groups + control])

    is_doubtful = regulators + groups > 0 and settle_taps(model, t, state, space.inverters)
    if groups > 0:
        import_kw += _add_answers(model, step, space)
    for g in range(regulators):
        shift = state.taps[g] - model.base_taps[step, g]
        if shift != 0:
            import_kw += shift * model.imports.by_tap[step, g, 0]
            by_tap = model.monitored.by_tap[step, g]
            for n in range(np.uint64(model.width[step])):
                space.moved[n] += np.float32(shift) * by_tap[n]

    offset = _squared_excess(model, step, space.moved, last_but_one, last)
    if controls > PAIR or regulators + groups > 0:
        for n in range(np.uint64(model.width[step])):
            space.moved[n] = 0
    if is_doubtful:
        offset = DOUBT_FACTOR * offset + DOUBT_OFFSET
    return offset, import_kw


@inlined
def _note_control(injection: _PointInjection, record: Any) -> None:
    """Tell the inverters of it, in a `record` of INJECTION."""
    shared = injection.times_shared / injection.power if injection.power != 0 else 0.0
    record["point"] = injection.point
    record["power"] = injection.power
    record["shared"] = shared
    record["shared_with_controls"] = shared


@inlined
def _add_answers(model: ResponseModel, step: np.uint64, space: StepSpace) -> float:
    """Add to `space.moved` what the answers do, and what they change of the controls' effect. Gives the import's."""
    import_kw = 0.0
    for i in range(len(space.inverters.injections)):
        own = space.inverters.injections[i]
        if own["power"] != 0:
            answer = own["power"] if i < 2 * len(space.inverters.groups) else 0.0
            added = _PointInjection(
                own["point"], answer, own["power"] * (own["shared"] - own["shared_with_controls"])
            )
            import_kw += _movement(model.imports, step, added, 0)
            _add_injection(model, step, added, space.moved)
    return import_kw


@inlined
def _injection(
    model: ResponseModel, power: Floats, point: Ints, control: int, controls: int
) -> _PointInjection:
    here = np.uint64(max(point[control], 0))  # on the road the power is 0, so any point will do
    shared = 0.0
    for other in range(controls):
        shared += model.overlap[here, np.uint64(max(point[other], 0))] * power[other]
    return _PointInjection(here, power[control], power[control] * shared)


@inlined
def _movement(table: Sensitivities, step: np.uint64, injection: _PointInjection, column: int) -> float:
    linear = table.linear[step, injection.point, column]
    return injection.power * linear + injection.times_shared * table.quadratic[step, injection.point, column]


@inlined
def _monitored_movement(
    model: ResponseModel, step: np.uint64, injection: _PointInjection, n: int
) -> np.float32:
    """The same in single precision, of which the processor takes twice as many at once."""
    linear = model.monitored.linear[step, injection.point, n]
    quadratic = model.monitored.quadratic[step, injection.point, n]
    return np.float32(injection.power) * linear + np.float32(injection.times_shared) * quadratic


@inlined
def _add_injection(model: ResponseModel, step: np.uint64, injection: _PointInjection, moved: Singles) -> None:
    for n in range(np.uint64(model.width[step])):
        moved[n] += _monitored_movement(model, step, injection, n)


@inlined
def _squared_excess(
    model: ResponseModel, step: np.uint64, moved: Singles, first: _PointInjection, second: _PointInjection
) -> float:
    """Summed over the columns, which `moved` and two more injections take outside their limits."""
    total = np.float32(0)
    for n in range(np.uint64(model.width[step])):
        value = (
            moved[n]
            + _monitored_movement(model, step, first, n)
            + _monitored_movement(model, step, second, n)
        )
        excess = max(value - model.upper[step, n], model.lower[step, n] - value, np.float32(0))
        total += excess * excess
    return float(total)


@kernel
def predict_into(model: ResponseModel, schedule: Schedule, space: StepSpace, prediction: Prediction) -> None:
    """`predict` without allocating: it fills in `prediction`."""
    controls = schedule.power.shape[1]
    regulators = len(space.regulators.taps)
    groups = len(space.inverters.groups)
    if _is_usual(controls, regulators, groups):
        _predict_steps(model, schedule, space, prediction, PAIR, 0, 0)
    else:
        _predict_steps(model, schedule, space, prediction, controls, regulators, groups)


@inlined
def _predict_steps(
    model: ResponseModel,
    schedule: Schedule,
    space: StepSpace,
    prediction: Prediction,
    controls: int,
    regulators: int,
    groups: int,
) -> None:
    taps = space.regulators.taps
    for g in range(regulators):
        taps[g] = model.start_taps[g]
        prediction.taps[0, g] = taps[g]
    for t in range(len(schedule.power)):
        offset, import_kw = _step(
            model, t, schedule.power[t], schedule.point[t], space, controls, regulators, groups
        )
        prediction.offsets[t] = offset
        prediction.import_kw[t] = import_kw
        for g in range(regulators):
            prediction.taps[t + 1, g] = taps[g]
        for k in range(groups):
            prediction.terminal_pu[t, k] = space.inverters.groups[k]["pu"]


@compiled
def predict(model: ResponseModel, schedule: Schedule) -> Prediction:
    """What the model expects of `schedule`."""
    prediction = new_prediction(model)
    predict_into(model, schedule, new_step_space(model), prediction)
    return prediction
