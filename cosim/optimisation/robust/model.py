"""The response model of many days under one schedule: a sample average approximation.

In a step, a column of the forecast's model that moves by m adds to the days' mean offset

    Σ over days k of  wₖ [(m − upperₖ)⁺² + (lowerₖ − m)⁺²]

The days differ only in the room that they leave, which replays measure. Those rooms are sorted and cut into a few
slices, finest at the tight end. Each slice becomes a column of its own, scaled by the root of its weight, so that
the ordinary searches minimise the mean. For a quantile the days beyond it weigh nothing, and those just below it most.

Each day's regulators have taps of their own, and over many days the steps between taps blur. So this model has no
taps: the regulators' mean response is part of its sensitivities. Inverters answer on every day as on the forecast day.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats, Singles
from cosim_controllers.controls import Schedule
from cosim_controllers.network import Measurements, MonitoredLimits
from cosim_controllers.surrogate.correction import Surrogate
from cosim_controllers.surrogate.plants import with_answers
from cosim_controllers.surrogate.prediction import predict
from cosim_controllers.surrogate.sensitivity import ResponseModel, Sensitivities, expand

SLICE_POWER = 2.5  # slice i of n ends at the share (i / n) to this power of the days
WEIGHTED_SLICE_POWER = 4  # the tightest of weighted days is far rarer
# Below a quantile a day weighs its rank, as a share, to this power, and the least weight besides.
RANK_POWER = 8
LEAST_WEIGHT = 0.02
ROUNDING = 1e-9


class DayResult(NamedTuple):
    """One day's replay, cut down to what the model needs."""

    headroom: Singles  # (steps, columns): how far each column may still rise, scaled as the model's are
    footroom: Singles  # and fall
    offsets: Floats  # (steps,): with the penalty for flows beyond their limits
    penalty: float  # that part of their sum


@dataclass(frozen=True)
class DrawnMeasurements(Measurements):
    """The forecast day's measurements, with the offsets of the drawn days in place of its own."""

    days: tuple[DayResult, ...]
    quantile: float | None  # of the days' offsets. None: their mean
    weights: tuple[float, ...] | None = None  # of the days in that mean, if they are not equally likely

    def offsets(self, limits: MonitoredLimits) -> Floats:
        """By step: the days' mean, or those of the day at the quantile."""
        return np.asarray(np.average([day.offsets for day in self._counted()], axis=0, weights=self.weights))

    def voltage_offset(self, limits: MonitoredLimits) -> float:
        """The part of the offsets' sum that comes from voltages."""
        return max(float(self.offsets(limits).sum()) - self.limit_penalty(limits), 0.0)

    def limit_penalty(self, limits: MonitoredLimits) -> float:
        """The part that comes from flows."""
        return float(np.average([day.penalty for day in self._counted()], weights=self.weights))

    def kept(self) -> list[int]:
        """The numbers of the days up to the quantile, from the one with the most room to the worst."""
        stress = [(day.offsets.sum(), -min(day.headroom.min(), day.footroom.min())) for day in self.days]
        order = sorted(range(len(stress)), key=stress.__getitem__)
        return order[: max(math.ceil((self.quantile or 1) * len(order) - ROUNDING), 1)]

    def _counted(self) -> tuple[DayResult, ...]:
        return self.days if self.quantile is None else (self.days[self.kept()[-1]],)


@dataclass(frozen=True)
class DrawnSurrogate(Surrogate):
    """Its `model` is that of the drawn days, and it is corrected by `DrawnMeasurements`."""

    forecast: Surrogate  # from `without_taps`: it has the sensitivities, and the import
    slices: int

    def corrected(self, schedule: Schedule, measured: Measurements) -> "DrawnSurrogate":
        """The surrogate shifted so that it gives `measured` for `schedule`."""
        assert isinstance(measured, DrawnMeasurements)
        forecast = self.forecast.corrected(schedule, _tapless(measured))
        model = _drawn_model(forecast.model, schedule, measured, self.slices)
        return replace(self, model=model, forecast=forecast)

    def error_pu(self, schedule: Schedule, measured: Measurements) -> float:
        """The model's worst miss among the forecast day's voltages."""
        return self.forecast.error_pu(schedule, _tapless(measured))


def drawn_surrogate(forecast: Surrogate, idle: DrawnMeasurements, slices: int) -> DrawnSurrogate:
    """For the days that gave `idle` with every control at 0. Each column of `forecast` becomes `slices` columns."""
    unshifted = DrawnSurrogate(forecast.model, forecast.limits, forecast.column, idle, forecast, slices)
    surrogate = unshifted.rebased(idle)
    assert isinstance(surrogate, DrawnSurrogate)
    return surrogate


def day_result(forecast: Surrogate, measured: Measurements) -> DayResult:
    """What was `measured` on any day, in the columns of `forecast`, which is from `without_taps`."""
    headroom, footroom = (room.astype(np.float32) for room in forecast.rooms(measured))
    limits = forecast.limits
    return DayResult(headroom, footroom, measured.offsets(limits), measured.limit_penalty(limits))


def without_taps(surrogate: Surrogate, regulated_share: float) -> Surrogate:
    """`surrogate` with stepless regulators, which undo `regulated_share` of any change in their control voltages."""
    model = surrogate.model
    rules = model.regulators
    if not len(rules):
        return surrogate
    can_move = (
        (model.base_taps > rules["lowest"]) & (model.base_taps < rules["highest"]) & ~rules["is_capacitor"]
    )
    among_moving = model.errors.by_tap * can_move[:, :, None] * can_move[:, None, :]
    taps_per_error = -regulated_share * np.linalg.pinv(among_moving)

    def regulated(table: Sensitivities) -> Sensitivities:
        per_error = taps_per_error @ table.by_tap
        return Sensitivities(
            table.linear + (model.errors.linear @ per_error).astype(table.linear.dtype),
            table.quadratic + (model.errors.quadratic @ per_error).astype(table.linear.dtype),
            table.by_tap[:, :0].copy(),
        )

    no_taps = np.zeros((len(model.width), 0))
    no_errors = model.errors.linear[:, :, :0].copy()
    model = model._replace(
        monitored=regulated(model.monitored),
        imports=regulated(model.imports),
        terminals=regulated(model.terminals),
        errors=Sensitivities(no_errors, no_errors, no_errors[:, :0].copy()),
        base_errors=no_taps,
        regulators=rules[:0].copy(),
        base_taps=no_taps,
        start_taps=np.zeros(0),
        pinned_taps=no_taps,
    )
    base_case = _tapless(surrogate.base_case)
    return replace(surrogate, model=model, base_case=base_case).rebased(base_case)


def _tapless(measured: Measurements) -> Measurements:
    no_taps = np.zeros((len(measured.import_kw), 0))
    return Measurements(
        measured.monitored,
        measured.import_kw,
        no_taps,
        no_taps,
        plant_pu=measured.plant_pu,
        offered_kw=measured.offered_kw,
    )


def _drawn_model(
    model: ResponseModel, schedule: Schedule, measured: DrawnMeasurements, slices: int
) -> ResponseModel:
    """The forecast's `model`, with the columns of the days that gave `measured` for `schedule`."""
    kept = measured.kept()
    days = [measured.days[number] for number in kept]
    weights = np.array(measured.weights)[kept] if measured.weights else np.ones(len(days))
    if measured.quantile is not None:
        weights = LEAST_WEIGHT + (np.arange(1, len(days) + 1) / len(days)) ** RANK_POWER
    weights /= weights.sum()
    edges = np.linspace(0, 1, slices + 1) ** (WEIGHTED_SLICE_POWER if measured.weights else SLICE_POWER)
    shares = np.diff(edges)
    offsets = np.array([day.offsets.sum() for day in days])
    if measured.quantile is not None and offsets[-1] > 0:  # so that the model's offset is the quantile
        shares *= offsets[-1] / (weights @ offsets)
    scale = np.sqrt(shares).astype(np.float32)

    def side_by_side(values: np.ndarray) -> Singles:
        """From (..., columns, slices) or (..., columns, 1)."""
        scaled = (values * scale).astype(np.float32, order="C", copy=False)
        return scaled.reshape(*values.shape[:-2], values.shape[-2] * slices)

    steps = np.arange(len(schedule.power))
    if model.inverters.size:
        schedule = with_answers(model, schedule, predict(model, schedule).terminal_pu)
    moved = expand(model.monitored, model.overlap, steps, schedule.point).movement(schedule.power)[..., None]
    headroom = _sliced(np.stack([day.headroom for day in days], axis=-1), weights, edges)
    footroom = _sliced(np.stack([day.footroom for day in days], axis=-1), weights, edges)
    return model._replace(
        monitored=Sensitivities(*(side_by_side(table[..., None]) for table in model.monitored)),
        width=model.width * slices,
        upper=side_by_side(moved + headroom),
        lower=side_by_side(moved - footroom),
    )


def _sliced(room: Singles, weights: Floats, edges: Floats) -> Floats:
    """(steps, columns, slices): the mean of `room`, (steps, columns, days), between these shares of the days.

    The first slice has the tightest day's, so that the model holds the band only if every day does.
    """
    order = room.argsort(axis=-1)
    ascending = np.take_along_axis(room, order, axis=-1).astype(float)
    own = weights[order]
    before = own.cumsum(axis=-1) - own
    up_to_edge = np.stack([np.sum(ascending * np.clip(edge - before, 0, own), axis=-1) for edge in edges], -1)
    means: Floats = np.diff(up_to_edge, axis=-1) / np.diff(edges)
    means[..., 0] = ascending[..., 0]
    return means
