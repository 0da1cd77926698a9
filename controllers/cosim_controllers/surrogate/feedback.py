"""The inverters' curves as linear feedback around one schedule, for the methods that cannot take corners.

Let K be the slopes of the groups' answers a in their terminal voltages, and T those of the voltages in the answers.
A cause that would move the voltages by x with the answers held then changes the answers by

    (1 − K T)⁻¹ K x

Added to the sensitivities, that gives a model with no inverters, and with the same values and slopes at the schedule.
"""

import numpy as np

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.controls import Schedule
from cosim_controllers.surrogate.plants import answers, curtailed_kw, with_answers
from cosim_controllers.surrogate.prediction import predict
from cosim_controllers.surrogate.sensitivity import (
    NO_GROUP,
    ResponseModel,
    Sensitivities,
    expand,
    moved_by_taps,
)

# Slopes are central differences over these.
NUDGE_PU = 1e-5
NUDGE_KW = 1e-3


class Feedback:
    """Of the inverters of `model`, which must have some, around `schedule`.

    What a curtailment does depends on its plant's curves, and not on its bus alone. So in the folded tables each
    such control has a point of its own, after the model's.
    """

    def __init__(self, model: ResponseModel, schedule: Schedule) -> None:
        prediction = predict(model, schedule)
        groups = model.inverters.shape[1]
        self._model = model
        self._steps = np.arange(len(schedule.power))
        self._tap_shift = prediction.taps[1:] - model.base_taps
        self._answered = with_answers(model, schedule, prediction.terminal_pu)
        self._answer_points = slice(len(model.overlap) - 2 * groups, len(model.overlap))
        curtailing = np.flatnonzero(model.curtailed_group != NO_GROUP)
        self._points = np.concatenate([np.arange(len(model.overlap)), schedule.point[0, curtailing]])
        self._overlap = model.overlap[np.ix_(self._points, self._points)]
        controls = np.arange(schedule.power.shape[1])
        self._schedule = Schedule(schedule.power, folded_points(model, controls, schedule.point))

        def slopes(nudge_pu: float, nudge_kw: float) -> Floats:
            """(steps, groups, answers)."""
            curtailed = curtailed_kw(model, schedule)
            above, below = (
                answers(
                    model.inverters, prediction.terminal_pu + sign * nudge_pu, curtailed + sign * nudge_kw
                )
                for sign in (1, -1)
            )
            return (above - below)[:, None] / (2 * (nudge_pu + nudge_kw)) * np.tile(np.eye(groups), 2)

        by_pu = slopes(NUDGE_PU, 0.0)
        rise = self._slopes(model.terminals, self._answered)
        settling = np.linalg.inv(np.eye(2 * groups) - rise[:, self._answer_points] @ by_pu)
        at_once = rise @ by_pu
        at_once[:, len(model.overlap) :] += slopes(0.0, NUDGE_KW)[:, model.curtailed_group[curtailing]]
        self._by_point = at_once @ settling  # (steps, points, answers)
        self._by_tap = model.terminals.by_tap @ by_pu @ settling

    def folded(self, table: Sensitivities) -> Sensitivities:
        """`table`, which is by the model's points, with the inverters' answers in it."""
        held = self._slopes(table, self._answered)
        by_answer = held[:, self._answer_points]
        quadratic = table.quadratic[:, self._points]
        linear = held + self._by_point @ by_answer - _bending(quadratic, self._overlap, self._schedule)
        by_tap = table.by_tap + self._by_tap @ by_answer
        parts = (linear, quadratic, by_tap)
        return Sensitivities(*(np.ascontiguousarray(part, table.linear.dtype) for part in parts))

    def model(self) -> ResponseModel:
        """The model with no inverters."""
        model = self._model
        monitored, imports, errors = map(self.folded, (model.monitored, model.imports, model.errors))
        left_out = self._left_out(model.monitored, monitored)
        return model._replace(
            monitored=monitored,
            lower=(model.lower - left_out).astype(np.float32),
            upper=(model.upper - left_out).astype(np.float32),
            imports=imports,
            base_import_kw=model.base_import_kw + self._left_out(model.imports, imports).ravel(),
            errors=errors,
            base_errors=model.base_errors + self._left_out(model.errors, errors),
            overlap=self._overlap,
            terminals=Sensitivities(*(part[..., :0].copy() for part in errors)),
            inverters=model.inverters[:, :0].copy(),
            curtailed_group=model.curtailed_group[:0].copy(),
        )

    def _slopes(self, table: Sensitivities, schedule: Schedule) -> Floats:
        """(steps, points, columns): at `schedule`, with the answers held."""
        bending = _bending(table.quadratic[:, self._points], self._overlap, schedule)
        return np.asarray(table.linear[:, self._points] + bending)

    def _left_out(self, table: Sensitivities, folded: Sensitivities) -> Floats:
        """(steps, columns): how much further `table` has each column at the schedule than `folded` has."""
        whole, part = (
            expand(own, self._overlap, self._steps, schedule.point).movement(schedule.power)
            + moved_by_taps(own, self._tap_shift)
            for own, schedule in [(table, self._answered), (folded, self._schedule)]
        )
        return whole - part


def _bending(quadratic: np.ndarray, overlap: Floats, schedule: Schedule) -> Floats:
    """(steps, points, columns): what the second-order terms add to the slopes, at `schedule`."""
    point = np.maximum(schedule.point, 0)
    shared = np.einsum("ntc,tc->tn", overlap[:, point], schedule.power)
    own = np.take_along_axis(quadratic, point[..., None], axis=1)
    through_others = (overlap[point] * schedule.power[..., None]).transpose(0, 2, 1) @ own
    return np.asarray(shared[..., None] * quadratic + through_others)


def folded_points(model: ResponseModel, control: Ints, point: Ints) -> Ints:
    """Where the controls numbered `control`, which stand at `point` (..., controls), do in `folded_model`."""
    if not model.inverters.size:
        return point
    is_curtailing = model.curtailed_group != NO_GROUP
    own_point = len(model.overlap) + np.cumsum(is_curtailing) - 1
    return np.where(is_curtailing[control], own_point[control], point)


def folded_model(model: ResponseModel, schedule: Schedule) -> ResponseModel:
    """`model` with its inverters, if it has any, as linear feedback around `schedule`."""
    return Feedback(model, schedule).model() if model.inverters.size else model
