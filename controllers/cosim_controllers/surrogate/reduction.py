"""Builds the response model from a linearisation of each step, by model-order reduction.

Only quantities that the controls could push out of their limits get a column. Alike ones share one, as
farthest-point clustering (Gonzalez) groups them.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cosim_controllers.arrays import Bools, Floats, Ints, Singles
from cosim_controllers.jit import compiled
from cosim_controllers.network import Measurements, MonitoredLimits, in_sequence
from cosim_controllers.surrogate.correction import FAR, NO_COLUMN, Surrogate
from cosim_controllers.surrogate.plants import Plants
from cosim_controllers.surrogate.regulators import DOUBT_TAPS
from cosim_controllers.surrogate.sensitivity import NO_GROUP, ResponseModel, Sensitivities

MAX_COLUMNS = 256
VECTOR_WIDTH = 16  # columns are padded to a multiple of this, so that the hot loop has no scalar remainder
ALIKE = 1e-4  # in band widths
COMPARED_POINTS = 24  # quantities are alike if they answer alike to this many injection points
TAP_ALLOWANCE = 3  # taps by which a regulator may sit away from where the base case has it
SWING_ALLOWANCE = 1.1  # for what a second-order model misses
NEAR_MARGINS = 10  # a quantity this many margins from its limit is kept, even if nothing moves it
# A quantity that only the whole swing takes to its limit is grouped 1 + 4 times as coarsely.
URGENCY_DECAY = 4
MARGIN_SHARE = 0.1  # of what the controls can move a quantity by: the most margin that it is given


@dataclass(frozen=True)
class LinearisedStep:
    """One step of the base case, and its sensitivities."""

    measured: Measurements
    monitored: Sensitivities
    imports: Sensitivities
    errors: Sensitivities
    overlap: Floats
    terminals: Sensitivities
    plants: Plants  # the same in every step


class Pooled(NamedTuple):
    """The monitored quantities of one step, as columns."""

    column: Ints  # of each quantity
    sensitivities: Sensitivities  # of each column


def pool_step(step: LinearisedStep, limits: MonitoredLimits, reach_kw: float, tap_reach: Floats) -> Pooled:
    """One step's columns, where the controls can inject `reach_kw` and a tap may be `tap_reach` from its base."""
    column = _columns(step, limits, reach_kw, tap_reach)
    return Pooled(column, _pool(step.monitored, column, limits.scale))


def is_at_risk(step: LinearisedStep, limits: MonitoredLimits, reach_kw: float, tap_reach: Floats) -> Bools:
    """For each quantity, whether it needs a column in this step."""
    return _room(step, limits) < _swing(step, reach_kw, tap_reach) + NEAR_MARGINS * limits.margin


def build_surrogate(
    steps: Iterable[LinearisedStep],
    limits: MonitoredLimits,
    regulators: np.ndarray,
    start_taps: Floats,
    reach_kw: float,
    pool: Callable[[LinearisedStep, MonitoredLimits, float, Floats], Pooled] = pool_step,
    curtailed_plants: Sequence[int | None] = (),
) -> Surrogate:
    """Reduce each step as it arrives, so that no more than one is held whole.

    Args:
        regulators: Records of `sensitivity.REGULATOR`.
        start_taps: Before the first step.
        reach_kw: The most that all controls together can inject.
        pool: Gives the columns of each step.
        curtailed_plants: For each control, the number of the plant that it holds back, if that is one of `plants`.
    """
    columns = []
    pooled = []
    imports = []
    errors = []
    terminals = []
    plants = Plants()
    measured = []
    overlap = np.zeros(1)
    movable = np.zeros(len(limits.low))
    tap_reach = np.minimum(regulators["highest"] - regulators["lowest"], TAP_ALLOWANCE)
    for step in steps:
        column, sensitivities = pool(step, limits, reach_kw, tap_reach)
        columns.append(column)
        pooled.append(sensitivities)
        imports.append(step.imports)
        errors.append(step.errors)
        terminals.append(step.terminals)
        plants = step.plants
        measured.append(step.measured)
        overlap = overlap + step.overlap
        movable = np.maximum(movable, np.abs(step.monitored.linear).max(axis=0, initial=0) * reach_kw)

    base_case = in_sequence(measured)
    width = np.array([math.ceil(step.linear.shape[-1] / VECTOR_WIDTH) * VECTOR_WIDTH for step in pooled])
    widest = max(width.max(), VECTOR_WIDTH)
    unset = np.zeros((len(width), widest), np.float32)
    inverters = plants.tabulated(base_case)
    groups = [NO_GROUP if plant is None else plants.group[plant] for plant in curtailed_plants]
    model = ResponseModel(
        monitored=_stacked(pooled, widest, np.float32),
        width=width,
        lower=unset,
        upper=unset,
        imports=_stacked(imports, 1, np.float64),
        base_import_kw=base_case.import_kw,
        errors=_stacked(errors, len(regulators), np.float64),
        base_errors=base_case.regulator_error,
        doubt_taps=np.full(len(width), DOUBT_TAPS),
        overlap=overlap / len(width),
        regulators=regulators,
        base_taps=base_case.taps,
        start_taps=start_taps,
        is_pinned=np.zeros(len(width), bool),
        pinned_taps=base_case.taps,
        terminals=_stacked(terminals, inverters.shape[1], np.float64),
        inverters=inverters,
        curtailed_group=np.array(groups if plants.laws else [], np.int64),
    )
    # A source that sits on the band's edge cannot be moved inside by any margin.
    limits = replace(limits, margin=np.minimum(limits.margin, MARGIN_SHARE * movable))
    return Surrogate(model, limits, np.array(columns), base_case, plants=plants).rebased(base_case)


def _swing(step: LinearisedStep, reach_kw: float, tap_reach: Floats) -> Floats:
    """The most that the controls can move each quantity by."""
    linear, quadratic, by_tap = step.monitored
    by_power = (np.abs(linear) * reach_kw + np.abs(quadratic) * reach_kw**2).max(axis=0, initial=0)
    return SWING_ALLOWANCE * by_power + tap_reach @ np.abs(by_tap)


def _room(step: LinearisedStep, limits: MonitoredLimits) -> Floats:
    value = step.measured.monitored
    return np.minimum(limits.high - value, value - limits.low)


def _columns(step: LinearisedStep, limits: MonitoredLimits, reach_kw: float, tap_reach: Floats) -> Ints:
    """The column of each quantity in one step."""
    value = step.measured.monitored
    linear, _, by_tap = step.monitored
    swing = _swing(step, reach_kw, tap_reach)
    room = _room(step, limits)
    at_risk = np.flatnonzero(room < swing + NEAR_MARGINS * limits.margin)
    column = np.full(len(value), NO_COLUMN)
    if len(at_risk):
        stride = max(math.ceil(len(linear) / COMPARED_POINTS), 1)
        answers = linear[::stride] * reach_kw / 2
        features = np.vstack(
            [answers, by_tap[tap_reach > 0], np.minimum(limits.high - value, FAR), value - limits.low]
        )
        per_band_width = limits.scale / np.median(limits.scale) / np.median(limits.high - limits.low)
        urgency = 1 / (1 + URGENCY_DECAY * np.maximum(room, 0) / (swing + limits.margin))
        features = (features * per_band_width).T
        column[at_risk] = _cluster(features[at_risk].astype(np.float32), urgency[at_risk].astype(np.float32))
    return column


def _cluster(features: Singles, urgency: Singles) -> Ints:
    """A label for each row of `features`, finer where `urgency` is high."""
    label = np.zeros(len(features), np.int64)
    distance = np.full(len(features), np.inf, np.float32)
    features = np.ascontiguousarray(features)
    centre = int(np.argmax(urgency))
    for group in range(MAX_COLUMNS):
        _join_if_nearer(features, urgency, centre, group, label, distance)
        centre = int(np.argmax(distance))
        if distance[centre] < ALIKE:
            break
    return np.unique(label, return_inverse=True)[1]


@compiled
def _join_if_nearer(
    features: Singles, urgency: Singles, centre: int, group: int, label: Ints, distance: Singles
) -> None:
    """Label as `group` the rows that are nearer to row `centre` than their `distance`, and lower that."""
    for row in range(len(features)):
        to_centre = np.float32(0)
        for k in range(features.shape[1] - 1, -1, -1):  # the last, the room, tells most rows apart at once
            to_centre = max(to_centre, abs(features[row, k] - features[centre, k]) * urgency[row])
            if to_centre >= distance[row]:
                break
        if to_centre < distance[row]:
            label[row] = group
            distance[row] = to_centre


def _pool(sensitivities: Sensitivities, column: Ints, scale: Floats) -> Sensitivities:
    """Each column is the weighted mean of its members, times their joint scale."""
    kept = np.flatnonzero(column != NO_COLUMN)
    joint = np.sqrt(np.bincount(column[kept], scale[kept] ** 2))
    weights = (scale[kept] ** 2 / joint[column[kept]]).astype(np.float32)
    pooling = sparse.csr_array((weights, (column[kept], kept)), shape=(len(joint), len(column)))
    return Sensitivities(*((pooling @ table.T).T.astype(np.float32) for table in sensitivities))


def _stacked(steps: list[Sensitivities], width: int, precision: type) -> Sensitivities:
    """Stack the steps' tables, padded to one width. The list is emptied as it goes, to save memory."""
    stack = Sensitivities(*(np.zeros((len(steps), len(table), width), precision) for table in steps[0]))
    while steps:
        step = steps.pop()
        for whole, table in zip(stack, step, strict=True):
            whole[len(steps), :, : table.shape[-1]] = table
    return stack
