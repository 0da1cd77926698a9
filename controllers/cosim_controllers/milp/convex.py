"""The response model made convex around one schedule, so that its tangents bound it from below.

Voltage bends downwards with power. So the distance below the band is convex as it stands, while the distance
above it is taken along its tangent at the reference. The taps stay as the reference leaves them.

A *placement* is one step with the controls in one arrangement. Its *slots* are the (control, point) pairs in it.
"""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.surrogate.regulators import DOUBT_TAPS, LEAST_HALF_BAND, quiet_band
from cosim_controllers.surrogate.sensitivity import ResponseModel, expand, moved_by_taps

TAP_MARGIN = 1.2 * DOUBT_TAPS  # taps by which a control voltage stays clear of a switching point


class Tangent(NamedTuple):
    value: Floats  # (placements,)
    slope: Floats  # (placements, slots), for each kW


class ConvexModel:
    """Methods take the numbers of some placements, and the power of each slot in each of them."""

    def __init__(
        self, model: ResponseModel, step: Ints, point: Ints, reference: Floats, taps: Floats
    ) -> None:
        """`step` is by placement, `point` and `reference` are (placements, slots), and `taps` is a `Prediction`'s."""
        shift = taps[1:] - model.base_taps
        self.model = model
        self.reference = reference
        self.taps = taps
        self.monitored = expand(model.monitored, model.overlap, step, point)
        self.imports = expand(model.imports, model.overlap, step, point)
        self.errors = expand(model.errors, model.overlap, step, point)
        by_taps = moved_by_taps(model.monitored, shift)
        self.lower = (model.lower - by_taps)[step]
        self.upper = (model.upper - by_taps)[step]
        self.base_import_kw = (model.base_import_kw + moved_by_taps(model.imports, shift).ravel())[step]
        self.base_errors = (model.base_errors + moved_by_taps(model.errors, shift))[step]
        self.rise = self.monitored.movement(reference)
        self.rise_slope = self.monitored.gradient(reference)

    def offset_root(self, placements: Ints, power: Floats) -> Tangent:
        """The square root of each placement's offset."""
        monitored = self.monitored[placements]
        rise_slope = self.rise_slope[placements]
        below = np.maximum(self.lower[placements] - monitored.movement(power), 0)
        rise = self.rise[placements] + np.einsum("ck,ckn->cn", power - self.reference[placements], rise_slope)
        above = np.maximum(rise - self.upper[placements], 0)
        root = np.sqrt(np.sum(below**2 + above**2, axis=1))
        slope = rise_slope @ above[:, :, None] - monitored.gradient(power) @ below[:, :, None]
        return Tangent(root, slope.squeeze(axis=2) / np.where(root > 0, root, 1)[:, None])

    def import_kw(self, placements: Ints, power: Floats) -> Tangent:
        """What each placement imports."""
        imports = self.imports[placements]
        value = self.base_import_kw[placements] + imports.movement(power).squeeze(axis=1)
        return Tangent(value, imports.gradient(power).squeeze(axis=2))

    def regulator_errors(self) -> list[Tangent]:
        """For each regulator: its control voltage above the setpoint, in taps, at every placement's reference."""
        values = self.base_errors + self.errors.movement(self.reference)
        slopes = self.errors.gradient(self.reference)
        return [Tangent(values[:, g], slopes[:, :, g]) for g in range(values.shape[1])]

    def dead_band(self, g: int) -> tuple[Floats, Floats]:
        """By step, the lowest and the highest error at which regulator `g` would end on the same tap."""
        rule = self.model.regulators[g]
        moved = np.rint(np.diff(self.taps[:, g]))
        edge = max(rule["half_band"], LEAST_HALF_BAND)
        one_tap = self.model.errors.by_tap[:, g, g]
        low, high = (side[:, g] for side in quiet_band(self.model.regulators, self.taps[1:]))
        # A regulator that has moved stops as soon as it is in band, so within one tap of that edge.
        low = np.where(moved < 0, np.maximum(edge - one_tap, low), low)
        high = np.where(moved > 0, np.minimum(one_tap - edge, high), high)
        return low + TAP_MARGIN, high - TAP_MARGIN
