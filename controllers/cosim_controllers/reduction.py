"""Builds the fast evaluator's tables from measurements, and corrects them with replays.

Only quantities that the levers could push out of their band get a column, and alike ones share one.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from cosim_controllers.arrays import Floats, Ints, Singles
from cosim_controllers.lanes import LANES
from cosim_controllers.objective import band_excess
from cosim_controllers.problem import Course
from cosim_controllers.response import DOUBT_TAPS, Response, movement, predict

MAX_COLUMNS = 256
ALIKE = 1e-4  # in band widths
PROBE_ROWS = 24
TAP_ALLOWANCE = 3  # taps by which a regulator may sit away from where the idle feeder has it
FAR = 1e6


@dataclass(frozen=True)
class Limits:
    """The band of each watched quantity. `scale` × excess, squared, is its share of the offset."""

    low: Floats
    high: Floats
    scale: Floats
    margin: Floats  # the model keeps this far inside, so that OpenDSS finds the band held
    voltages: int  # how many of the quantities, from the first, are voltages


@dataclass(frozen=True)
class Reading:
    """What a replay in OpenDSS gave, by step."""

    values: Floats  # (steps, quantities)
    signals: Floats  # (steps, signals)
    taps: Floats  # (steps, regulators)

    def offsets(self, limits: Limits) -> Floats:
        return np.sum((limits.scale * band_excess(self.values, limits.low, limits.high)) ** 2, axis=1)

    def limit_penalty(self, limits: Limits) -> float:
        """The part of the offsets' sum that comes from flows, not from voltages."""
        excess = limits.scale * band_excess(self.values, limits.low, limits.high)
        return float(np.sum(excess[:, limits.voltages :] ** 2))


@dataclass(frozen=True)
class Sensitivity:
    """One step of the idle feeder, and its slopes. The last columns are the signals."""

    values: Floats  # (quantities + signals,)
    table: Singles  # (rows, 2, quantities + signals)
    by_tap: Floats  # (regulators, quantities + signals)
    taps: Floats
    overlap: Floats


@dataclass(frozen=True)
class Model:
    """A `Response`, with what it takes to correct it."""

    response: Response
    limits: Limits
    column: Ints  # (steps, quantities): -1 for a quantity that cannot leave its band
    idle: Reading

    def corrected(self, course: Course, reading: Reading) -> "Model":
        """The model shifted so that it gives `reading` for `course`."""
        watched, signals = self._moved(course, reading.taps)
        headroom = self.limits.high - self.limits.margin - reading.values
        footroom = reading.values - self.limits.low - self.limits.margin
        response = self.response._replace(
            upper=(watched + self._pooled(headroom)).astype(np.float32),
            lower=(watched - self._pooled(footroom)).astype(np.float32),
            signal_base=reading.signals - signals,
            pinned=np.zeros_like(self.response.pinned),
            pinned_taps=reading.taps,
        )
        _pin_surprises(response, course, reading)
        return replace(self, response=response)

    def unaided(self, reading: Reading) -> "Model":
        """The model shifted so that it gives `reading` with every lever at rest."""
        nothing = np.zeros((len(self.column), 0))
        return self.corrected(Course(nothing, nothing.astype(np.int64)), reading)

    def error(self, course: Course, reading: Reading) -> float:
        """The model's worst miss among the voltages of `reading`, in pu."""
        watched, _ = self._moved(course, predict(self.response, course)[2][1:])
        found = self._pooled(self.limits.high - self.limits.margin - reading.values)
        size = np.sqrt(self._sum(np.broadcast_to(self.limits.scale**2, self.column.shape)))
        others = self._sum(
            np.broadcast_to(np.arange(self.column.shape[1]) >= self.limits.voltages, self.column.shape)
        )
        miss = np.abs(self.response.upper - watched - found) / np.where(
            (size > 0) & (others == 0), size, np.inf
        )
        return float(miss.max())

    def _moved(self, course: Course, taps: Floats) -> tuple[Floats, Floats]:
        model, row = self.response, np.maximum(course.row, 0)
        step = np.arange(len(row))[:, None]
        overlap, shift = model.overlap[row[:, :, None], row[:, None, :]], taps - model.base_taps
        tables: list[tuple[Any, Any]] = [
            (model.watched, model.watched_by_tap),
            (model.signal, model.signal_by_tap),
        ]
        watched, signals = (
            movement(table[step, row], overlap, course.power) + np.einsum("tg,tgn->tn", shift, by_tap)
            for table, by_tap in tables
        )
        return watched, signals

    def _cells(self) -> tuple[np.ndarray, Ints]:
        kept = self.column >= 0
        return kept, (self.column + np.arange(len(kept))[:, None] * self.response.upper.shape[1])[kept]

    def _sum(self, values: Floats) -> Floats:
        kept, cell = self._cells()
        total = np.bincount(cell, values[kept], self.response.upper.size)
        return total.reshape(self.response.upper.shape).astype(float)

    def _pooled(self, room: Floats) -> Floats:
        """Each column's room, scaled: its tightest member's, or what gives its members' offset together."""
        kept, cell = self._cells()
        tightest = np.full(self.response.upper.size, np.inf)
        np.minimum.at(tightest, cell, room[kept])
        size = np.sqrt(self._sum(np.broadcast_to(self.limits.scale**2, room.shape)))
        excess = np.sqrt(self._sum((self.limits.scale * np.minimum(room, 0)) ** 2))
        inside = np.minimum(tightest.reshape(size.shape), FAR) * size
        return np.where(excess > 0, -excess, np.where(size > 0, inside, FAR))


def _pin_surprises(response: Response, course: Course, reading: Reading) -> None:
    """Where OpenDSS left the taps elsewhere than the model would, start that step from OpenDSS's taps."""
    if not len(response.regulators):
        return
    before = np.vstack([response.start_taps, reading.taps[:-1]])
    one_by_one = response._replace(pinned=np.ones_like(response.pinned), pinned_taps=before)
    surprise = np.any(np.abs(predict(one_by_one, course)[2][1:] - reading.taps) > 1e-3, axis=1)
    inside, control = response.regulators["half_band"] - 2 * DOUBT_TAPS, reading.signals[surprise, 1:]
    response.pinned[surprise] = 1
    response.signal_base[surprise, 1:] += np.clip(control, -inside, inside) - control


def _group(features: Singles, urgency: Singles) -> Ints:
    """Farthest-point clustering: a label for each row of `features`, finer where `urgency` is high."""
    label, distance = np.zeros(len(features), int), np.full(len(features), np.inf, np.float32)
    centre, by_feature = int(np.argmax(urgency)), np.ascontiguousarray(features.T)
    for group in range(MAX_COLUMNS):
        to_centre = np.abs(by_feature - by_feature[:, centre, None]).max(axis=0) * urgency
        label[to_centre < distance] = group
        distance = np.minimum(distance, to_centre)
        centre = int(np.argmax(distance))
        if distance[centre] < ALIKE:
            break
    return np.unique(label, return_inverse=True)[1]


def _columns(step: Sensitivity, limits: Limits, reach_kw: float) -> Ints:
    """The column of each quantity in one step."""
    count = len(limits.low)
    value, table, by_tap = step.values[:count], step.table[:, :, :count], step.by_tap[:, :count]
    swing = (np.abs(table[:, 0]) * reach_kw + np.abs(table[:, 1]) * reach_kw**2).max(axis=0, initial=0)
    swing = 1.1 * swing + TAP_ALLOWANCE * np.abs(by_tap).sum(axis=0)
    room = np.minimum(limits.high - value, value - limits.low)
    risky = np.flatnonzero(room < swing + 10 * limits.margin)
    column = np.full(count, -1)
    if len(risky):
        probes = table[:: -(-len(table) // PROBE_ROWS) or 1, 0] * reach_kw / 2
        features = np.vstack([probes, by_tap, np.minimum(limits.high - value, FAR), value - limits.low])
        unit = limits.scale / np.median(limits.scale) / np.median(limits.high - limits.low)
        urgency = 1 / (1 + 4 * np.maximum(room, 0) / (swing + limits.margin))
        column[risky] = _group(
            (features * unit).T[risky].astype(np.float32), urgency[risky].astype(np.float32)
        )
    return column


def _pool(table: np.ndarray, column: Ints, scale: Floats) -> Singles:
    """The columns of `table`: each is the weighted mean of its members, times their joint scale."""
    kept = np.flatnonzero(column >= 0)
    joint = np.sqrt(np.bincount(column[kept], scale[kept] ** 2))
    weights = (scale[kept] ** 2 / joint[column[kept]]).astype(np.float32)
    pooling = sparse.csr_array((weights, (column[kept], kept)), shape=(len(joint), table.shape[-1]))
    flat = pooling @ table.reshape(-1, table.shape[-1]).T
    return flat.T.reshape(*table.shape[:-1], len(joint)).astype(np.float32)


def _stacked(tables: list[Singles], width: int) -> Singles:
    """Stack the steps' tables, padded to one width, emptying the list as it goes to save memory."""
    stack = np.zeros((len(tables), *tables[0].shape[:-1], width), np.float32)
    while tables:
        table = tables.pop()
        stack[len(tables), ..., : table.shape[-1]] = table
    return stack


def build_model(
    steps: Iterable[Sensitivity], limits: Limits, regulators: np.ndarray, start_taps: Floats, reach_kw: float
) -> Model:
    """Reduce each step as it arrives. `reach_kw` is the most that all levers together can inject."""
    count = len(limits.low)
    columns, watched, by_tap, signal, signal_by_tap, values, taps = (list[Any]() for _ in range(7))
    overlap, sway = np.zeros(1), np.zeros(count)
    for step in steps:
        columns.append(_columns(step, limits, reach_kw))
        watched.append(_pool(step.table, columns[-1], limits.scale))
        by_tap.append(_pool(step.by_tap, columns[-1], limits.scale))
        signal.append(step.table[:, :, count:].astype(float))
        signal_by_tap.append(step.by_tap[:, count:].copy())
        values.append(step.values)
        taps.append(step.taps)
        overlap = overlap + step.overlap
        sway = np.maximum(sway, np.abs(step.table[:, 0, :count]).max(axis=0, initial=0) * reach_kw)
    width = -(-np.array([table.shape[-1] for table in watched]) // LANES) * LANES
    idle = Reading(np.array(values)[:, :count], np.array(values)[:, count:].copy(), np.array(taps))
    unset = np.zeros((len(width), max(width.max(), LANES)), np.float32)
    response = Response(
        width=width,
        watched=_stacked(watched, unset.shape[1]),
        watched_by_tap=_stacked(by_tap, unset.shape[1]),
        lower=unset,
        upper=unset,
        signal=np.array(signal),
        signal_by_tap=np.array(signal_by_tap),
        signal_base=idle.signals,
        overlap=overlap / len(width),
        regulators=regulators,
        base_taps=idle.taps,
        start_taps=start_taps,
        pinned=np.zeros(len(width), np.int64),
        pinned_taps=idle.taps,
    )
    # A source that sits on the band's edge cannot be moved inside by any margin.
    limits = replace(limits, margin=np.minimum(limits.margin, 0.1 * sway))
    return Model(response, limits, np.array(columns), idle).unaided(idle)
