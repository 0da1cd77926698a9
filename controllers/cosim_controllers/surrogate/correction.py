"""Shifts the response model until it agrees with a replay: a zeroth-order, additive correction.

The sensitivities stay. Only the limits of each column and the base values move, and the inverters' tables are
made again for what their plants were offered.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.controls import Schedule, no_controls
from cosim_controllers.network import Measurements, MonitoredLimits
from cosim_controllers.surrogate.plants import Plants, with_answers
from cosim_controllers.surrogate.prediction import predict
from cosim_controllers.surrogate.regulators import DOUBT_TAPS, quiet_band
from cosim_controllers.surrogate.sensitivity import ResponseModel, Sensitivities, expand, moved_by_taps

FAR = 1e6  # the room of a column that nothing limits
NO_COLUMN = -1
SAME_TAP = 1e-3


@dataclass(frozen=True)
class Surrogate:
    """A response model, with what it takes to correct it."""

    model: ResponseModel
    limits: MonitoredLimits
    column: Ints  # (steps, quantities): NO_COLUMN for a quantity that cannot leave its limits
    base_case: Measurements  # with every control at 0
    plants: Plants = field(default=Plants(), kw_only=True)

    def corrected(self, schedule: Schedule, measured: Measurements) -> "Surrogate":
        """The surrogate shifted so that it gives `measured` for `schedule`, and pinned where it has other taps."""
        shifted = self.shifted(schedule, measured)
        if not len(self.model.regulators):
            return shifted
        return replace(shifted, model=_with_mismatched_taps_pinned(shifted.model, schedule, measured))

    def shifted(self, schedule: Schedule, measured: Measurements) -> "Surrogate":
        """One that gives `measured` for `schedule` if it ends each step on the same taps. No step is pinned."""
        model, answered = self._with_inverters_corrected(schedule, measured)
        moved = self._movement(model.monitored, answered, measured.taps)
        headroom, footroom = self.rooms(measured)
        model = model._replace(
            upper=(moved + headroom).astype(np.float32),
            lower=(moved - footroom).astype(np.float32),
            base_import_kw=measured.import_kw
            - self._movement(model.imports, answered, measured.taps).ravel(),
            base_errors=measured.regulator_error - self._movement(model.errors, answered, measured.taps),
            is_pinned=np.zeros_like(model.is_pinned),
            pinned_taps=measured.taps,
        )
        return replace(self, model=model)

    def rebased(self, measured: Measurements) -> "Surrogate":
        """The surrogate shifted so that it gives `measured` with every control at 0."""
        return self.corrected(no_controls(len(self.column)), measured)

    def with_margin(self, margin: Floats) -> "Surrogate":
        """One that keeps `margin` inside the limits, from its next correction on."""
        return replace(self, limits=replace(self.limits, margin=margin))

    def error_pu(self, schedule: Schedule, measured: Measurements) -> float:
        """The model's worst miss among the voltages that were `measured` for `schedule`."""
        prediction = predict(self.model, schedule)
        answered = with_answers(self.model, schedule, prediction.terminal_pu)
        moved = self._movement(self.model.monitored, answered, prediction.taps[1:])
        miss = np.abs(self.model.upper - moved - self._pooled(self._headroom(measured)))
        scale = self._column_scale()
        only_voltages = (scale > 0) & (self._sum_by_column(~self.limits.is_voltage) == 0)
        return float(np.max(miss / np.where(only_voltages, scale, np.inf)))

    def rooms(self, measured: Measurements) -> tuple[Floats, Floats]:
        """(steps, columns): how far each may rise, and fall, from what was `measured`. Scaled as the model's are."""
        footroom = measured.monitored - self.limits.low - self.limits.margin
        return self._pooled(self._headroom(measured)), self._pooled(footroom)

    def _with_inverters_corrected(
        self, schedule: Schedule, measured: Measurements
    ) -> tuple[ResponseModel, Schedule]:
        """The model whose inverters settle where they were `measured`, and `schedule` with their answers there."""
        if not self.plants.laws:
            return self.model, schedule
        inverters = self.plants.tabulated(measured)
        for name in ("base_kw", "base_kvar"):
            inverters[name] = self.model.inverters[name]
        model = self.model._replace(inverters=inverters)
        answered = with_answers(model, schedule, inverters["base_pu"])
        inverters["base_pu"] -= self._movement(model.terminals, answered, measured.taps)
        return model, answered

    def _headroom(self, measured: Measurements) -> Floats:
        return self.limits.high - self.limits.margin - measured.monitored

    def _movement(self, sensitivities: Sensitivities, schedule: Schedule, taps: Floats) -> Floats:
        steps = np.arange(len(schedule.power))
        by_power = expand(sensitivities, self.model.overlap, steps, schedule.point).movement(schedule.power)
        return by_power + moved_by_taps(sensitivities, taps - self.model.base_taps)

    def _cells(self) -> Ints:
        """For each quantity that has a column, by step: its index in a flattened (steps, columns)."""
        first_of_step = np.arange(len(self.column))[:, None] * self.model.upper.shape[1]
        return (self.column + first_of_step)[self.column != NO_COLUMN]

    def _sum_by_column(self, values: np.ndarray) -> Floats:
        members = np.broadcast_to(values, self.column.shape)[self.column != NO_COLUMN]
        total = np.bincount(self._cells(), members, self.model.upper.size)
        return total.reshape(self.model.upper.shape).astype(float)

    def _column_scale(self) -> Floats:
        return np.sqrt(self._sum_by_column(self.limits.scale**2))

    def _pooled(self, room: Floats) -> Floats:
        """Each column's room, scaled: its tightest member's, or what gives its members' offset together."""
        tightest = np.full(self.model.upper.size, np.inf)
        np.minimum.at(tightest, self._cells(), room[self.column != NO_COLUMN])
        scale = self._column_scale()
        excess = np.sqrt(self._sum_by_column((self.limits.scale * np.minimum(room, 0)) ** 2))
        inside = np.minimum(tightest.reshape(scale.shape), FAR) * scale
        return np.where(excess > 0, -excess, np.where(scale > 0, inside, FAR))


def _with_mismatched_taps_pinned(
    model: ResponseModel, schedule: Schedule, measured: Measurements
) -> ResponseModel:
    """Where OpenDSS left the taps elsewhere than the model would, start that step from OpenDSS's taps."""
    taps_before = np.vstack([model.start_taps, measured.taps[:-1]])
    step_by_step = model._replace(is_pinned=np.ones_like(model.is_pinned), pinned_taps=taps_before)
    predicted = predict(step_by_step, schedule).taps[1:]
    mismatched = np.any(np.abs(predicted - measured.taps) > SAME_TAP, axis=1)
    # There the error is also moved well into the band, so that the model leaves the taps alone.
    low, high = quiet_band(model.regulators, measured.taps)
    inside = np.clip(measured.regulator_error, low + 2 * DOUBT_TAPS, high - 2 * DOUBT_TAPS)
    into_band = inside - measured.regulator_error
    base_errors = model.base_errors + np.where(mismatched[:, None], into_band, 0)
    return model._replace(is_pinned=mismatched, base_errors=base_errors)
