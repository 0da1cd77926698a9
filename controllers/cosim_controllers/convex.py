"""The response model made convex around one schedule, so that its tangents bound it from below.

Voltage bends downwards with power. So the distance below the band is convex as it stands, while the
distance above it is taken along its tangent at the reference. The taps stay as the reference leaves them.

A *case* is one step with the levers in one arrangement; its *slots* are the (lever, row) pairs in it.
"""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.response import DOUBT_TAPS, Response, gradient, movement

TAP_MARGIN = 1.2 * DOUBT_TAPS  # taps by which a control voltage stays clear of a switching point


class Tangent(NamedTuple):
    value: Floats  # (cases,)
    slope: Floats  # (cases, slots), for each kW


class ConvexModel:
    def __init__(self, model: Response, step: Ints, row: Ints, reference: Floats, taps: Floats) -> None:
        """`row` and `reference` are (cases, slots); `taps` is as `response.predict` gives it."""
        row, shift = np.maximum(row, 0), taps[1:] - model.base_taps
        self.model, self.step, self.reference, self.taps = model, step, reference, taps
        self.overlap = model.overlap[row[:, :, None], row[:, None, :]]
        self.watched, self.signal = model.watched[step[:, None], row], model.signal[step[:, None], row]
        by_taps = np.einsum("tg,tgn->tn", shift, model.watched_by_tap)
        self.lower, self.upper = (model.lower - by_taps)[step], (model.upper - by_taps)[step]
        self.signal_base = (model.signal_base + np.einsum("tg,tgs->ts", shift, model.signal_by_tap))[step]
        self.rise = movement(self.watched, self.overlap, reference)
        self.rise_slope = gradient(self.watched, self.overlap, reference)

    def excess(self, cases: Ints, power: Floats) -> Tangent:
        """The square root of each case's offset."""
        table, overlap, rise_slope = self.watched[cases], self.overlap[cases], self.rise_slope[cases]
        below = np.maximum(self.lower[cases] - movement(table, overlap, power), 0)
        rise = self.rise[cases] + np.einsum("ck,ckn->cn", power - self.reference[cases], rise_slope)
        above = np.maximum(rise - self.upper[cases], 0)
        norm = np.sqrt(np.sum(below**2 + above**2, axis=1))
        slope = rise_slope @ above[:, :, None] - gradient(table, overlap, power) @ below[:, :, None]
        return Tangent(norm, slope[:, :, 0] / np.maximum(norm, 1e-30)[:, None])

    def signal_at(self, index: int, cases: Ints, power: Floats) -> Tangent:
        table, overlap = self.signal[cases, :, :, index : index + 1], self.overlap[cases]
        value = self.signal_base[cases, index] + movement(table, overlap, power)[:, 0]
        return Tangent(value, gradient(table, overlap, power)[:, :, 0])

    def control_band(self, g: int) -> tuple[Floats, Floats]:
        """By step, the control voltages at which regulator `g` would end on the same tap."""
        rule, taps = self.model.regulators[g], self.taps[1:, g]
        edge, moved = max(rule["half_band"], 0.5), np.diff(self.taps[:, g])
        one_tap = self.model.signal_by_tap[:, g, g + 1]
        low = np.where(moved < -0.5, edge - one_tap, np.where(taps >= rule["highest"] - 1e-3, -np.inf, -edge))
        high = np.where(moved > 0.5, one_tap - edge, np.where(taps <= rule["lowest"] + 1e-3, np.inf, edge))
        return low + TAP_MARGIN, high - TAP_MARGIN
