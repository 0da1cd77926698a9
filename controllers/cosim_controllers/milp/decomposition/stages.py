"""The global minimum of one step's value, less what its two powers earn, by spatial branch and bound.

With x and y the two powers as shares of their ratings, every quantity m of the response model is a quadratic in
(x, y), and the step's value is a convex function ψ of these quantities. So around any point

    value ≥ value₀ + Σₙ ψₙ′(mₙ₀) (mₙ − mₙ₀),

whichever way the quantities bend. This *minorant* is a quadratic, whose least on a box is known exactly. Newton's
method finds a local minimum, and boxes are halved until minorants show that none holds a lower one.
"""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Bools, Floats, Ints
from cosim_controllers.jit import compiled, kernel

QUADRANTS = 4  # bit 0 is set where the first store discharges, and bit 1 where the second does
MAX_NEWTON_STEPS = 20
MAX_LINE_STEPS = 30
LINE_SLOPE_SHARE = 0.05  # a line search ends where this much of the first slope is left
LEAST_CURVATURE = 1e-9
ROUNDING = 1e-12
# After so many boxes, or at this depth, the minorants count as they stand. The bound is then weaker, but holds.
MAX_BOXES = 2000
MAX_DEPTH = 60


class StageTables(NamedTuple):
    """Each step's value at each place. A quadratic is its coefficients of x, y, x², xy and y²."""

    columns: Floats  # (steps, places, 5, columns): scaled so that their squared excess is their value
    width: Ints  # (steps,): the columns in use
    lower: Floats  # (steps, columns)
    upper: Floats
    imports: Floats  # (steps, places, 5), in kW
    base_import_kw: Floats  # (steps,)
    export_price: Floats  # (steps,)
    surcharge: Floats  # (steps,): the import price less the export price, which is 0 or more
    corner_kw: float  # the corner between the two prices is rounded, this far to each side


class PowerBox(NamedTuple):
    x_low: float
    x_high: float
    y_low: float
    y_high: float


class _PricedStep(NamedTuple):
    """One step at one place, with a price on each power."""

    t: int
    place: int
    x_price: float
    y_price: float


class _Minorant(NamedTuple):
    """It touches the value at (x, y), and adds a quadratic in the distance from there."""

    x: float
    y: float
    value: float
    slope_x: float
    slope_y: float
    xx: float
    xy: float
    yy: float
    # The Gauss-Newton terms: what the value's own expansion has beyond the three above.
    more_xx: float
    more_xy: float
    more_yy: float


@kernel
def _minorant_at(stages: StageTables, step: _PricedStep, x: float, y: float) -> _Minorant:
    t = step.t
    table = stages.columns[t, step.place]
    lower = stages.lower[t]
    upper = stages.upper[t]
    value = slope_x = slope_y = xx = xy = yy = more_xx = more_xy = more_yy = 0.0
    for n in range(np.uint64(stages.width[t])):
        by_x = table[0, n] + 2 * table[2, n] * x + table[3, n] * y
        by_y = table[1, n] + 2 * table[4, n] * y + table[3, n] * x
        moved = ((table[0, n] + by_x) * x + (table[1, n] + by_y) * y) / 2
        above = moved - upper[n]
        below = lower[n] - moved
        excess = above if above > below else -below
        is_out = 1.0 if (above > 0) | (below > 0) else 0.0
        excess *= is_out
        value += excess * excess
        slope_x += 2 * excess * by_x
        slope_y += 2 * excess * by_y
        xx += 2 * excess * table[2, n]
        xy += 2 * excess * table[3, n]
        yy += 2 * excess * table[4, n]
        more_xx += is_out * by_x * by_x
        more_xy += is_out * 2 * by_x * by_y
        more_yy += is_out * by_y * by_y

    bought = stages.imports[t, step.place]
    by_x = bought[0] + 2 * bought[2] * x + bought[3] * y
    by_y = bought[1] + 2 * bought[4] * y + bought[3] * x
    import_kw = stages.base_import_kw[t] + ((bought[0] + by_x) * x + (bought[1] + by_y) * y) / 2
    share = min(max((import_kw / stages.corner_kw + 1) / 2, 0.0), 1.0)  # of the surcharge, at the margin
    price = stages.export_price[t] + share * stages.surcharge[t]
    bend = stages.surcharge[t] / (4 * stages.corner_kw) if 0 < share < 1 else 0.0
    value += price * import_kw + stages.surcharge[t] * stages.corner_kw * (share * (1 - share) - 0.25)
    return _Minorant(
        x,
        y,
        value + step.x_price * x + step.y_price * y,
        slope_x + price * by_x + step.x_price,
        slope_y + price * by_y + step.y_price,
        xx + price * bought[2],
        xy + price * bought[3],
        yy + price * bought[4],
        more_xx + bend * by_x * by_x,
        more_xy + bend * 2 * by_x * by_y,
        more_yy + bend * by_y * by_y,
    )


@kernel
def _least_of_parabola(slope: float, bend: float, low: float, high: float) -> float:
    if bend > 0:
        at = min(max(-slope / (2 * bend), low), high)
        return at * (slope + bend * at)
    return min(low * (slope + bend * low), high * (slope + bend * high))


@kernel
def _least_on(box: PowerBox, m: _Minorant) -> float:
    """A quadratic is least on an edge of the box, or where it is level."""
    x_low = box.x_low - m.x
    x_high = box.x_high - m.x
    y_low = box.y_low - m.y
    y_high = box.y_high - m.y
    least = np.inf
    for x in (x_low, x_high):
        along = _least_of_parabola(m.slope_y + m.xy * x, m.yy, y_low, y_high)
        least = min(least, x * (m.slope_x + m.xx * x) + along)
    for y in (y_low, y_high):
        along = _least_of_parabola(m.slope_x + m.xy * y, m.xx, x_low, x_high)
        least = min(least, y * (m.slope_y + m.yy * y) + along)
    determinant = 4 * m.xx * m.yy - m.xy * m.xy
    if m.xx > 0 and determinant > 0:
        x = (m.xy * m.slope_y - 2 * m.yy * m.slope_x) / determinant
        y = (m.xy * m.slope_x - 2 * m.xx * m.slope_y) / determinant
        if x_low < x < x_high and y_low < y < y_high:
            least = min(least, (m.slope_x * x + m.slope_y * y) / 2)
    return m.value + least


@kernel
def _room(at: float, direction: float, low: float, high: float) -> float:
    """How many times `direction` fits between `at` and the edge."""
    if direction == 0:
        return np.inf
    return ((high if direction > 0 else low) - at) / direction


@kernel
def _newton_direction(box: PowerBox, m: _Minorant) -> tuple[float, float]:
    """Downhill, and along an edge of the box where that blocks the way."""
    xx = m.more_xx + m.xx
    xy = m.more_xy + m.xy
    yy = m.more_yy + m.yy
    # The diagonal is raised until the expansion is convex.
    lowest = (xx + yy - np.sqrt((xx - yy) * (xx - yy) + xy * xy)) / 2
    shift = max(-lowest, 0.0) + LEAST_CURVATURE * (1 + abs(xx) + abs(yy))
    determinant = 4 * (xx + shift) * (yy + shift) - xy * xy
    x = (xy * m.slope_y - 2 * (yy + shift) * m.slope_x) / determinant
    y = (xy * m.slope_x - 2 * (xx + shift) * m.slope_y) / determinant
    if min(_room(m.x, x, box.x_low, box.x_high), _room(m.y, y, box.y_low, box.y_high)) > 0:
        return x, y
    x = min(max(-m.slope_x / (2 * max(xx, LEAST_CURVATURE)), box.x_low - m.x), box.x_high - m.x)
    y = min(max(-m.slope_y / (2 * max(yy, LEAST_CURVATURE)), box.y_low - m.y), box.y_high - m.y)
    if x * m.slope_x < y * m.slope_y:
        return x, 0.0
    return 0.0, y


@kernel
def _onto(at: float, low: float, high: float) -> float:
    """`at` within its limits, and on one if only rounding keeps it off."""
    if at < low + ROUNDING:
        return low
    return high if at > high - ROUNDING else at


@kernel
def _descend(
    stages: StageTables, step: _PricedStep, box: PowerBox, start: _Minorant, tolerance: float
) -> _Minorant:
    """A local minimum, by projected Newton steps with a safeguarded line search."""
    best = start
    for _ in range(MAX_NEWTON_STEPS):
        m = best
        fall_x = m.slope_x * (m.x - (box.x_low if m.slope_x > 0 else box.x_high))
        fall_y = m.slope_y * (m.y - (box.y_low if m.slope_y > 0 else box.y_high))
        if fall_x + fall_y <= tolerance:
            break
        x, y = _newton_direction(box, m)
        first_slope = m.slope_x * x + m.slope_y * y
        if not first_slope < 0:
            break
        near = 0.0
        far = min(_room(m.x, x, box.x_low, box.x_high), _room(m.y, y, box.y_low, box.y_high))
        length = min(1.0, far)
        for _ in range(MAX_LINE_STEPS):
            to_x = _onto(m.x + length * x, box.x_low, box.x_high)
            trial = _minorant_at(stages, step, to_x, _onto(m.y + length * y, box.y_low, box.y_high))
            if trial.value < best.value:
                best = trial
            slope = trial.slope_x * x + trial.slope_y * y
            if abs(slope) <= -LINE_SLOPE_SHARE * first_slope or (slope < 0 and length == far):
                break
            if slope < 0:
                near = length
            else:
                far = length
            bend = (trial.xx + trial.more_xx) * x * x + (trial.yy + trial.more_yy) * y * y
            length -= slope / (2 * (bend + (trial.xy + trial.more_xy) * x * y))
            if not near < length < far:
                length = (near + far) / 2
        if best.value >= m.value:
            break
    return best


@kernel
def _prove(
    stages: StageTables, step: _PricedStep, whole: PowerBox, best: _Minorant, tolerance: float, stack: Floats
) -> tuple[_Minorant, float]:
    """The lowest point found in `whole`, and a value that no point is below."""
    floor = np.inf
    box = whole
    depth = 0
    boxes = 0
    while True:
        least = _least_on(box, best)
        if least < best.value - tolerance:
            boxes += 1
            centre = _minorant_at(stages, step, (box.x_low + box.x_high) / 2, (box.y_low + box.y_high) / 2)
            if centre.value < best.value:
                best = _descend(stages, step, whole, centre, tolerance / 4)
            least = max(least, _least_on(box, centre))
            if least < best.value - tolerance and boxes < MAX_BOXES and depth < MAX_DEPTH:
                x_bend = best.more_xx + centre.more_xx + abs(centre.xx) + LEAST_CURVATURE
                y_bend = best.more_yy + centre.more_yy + abs(centre.yy) + LEAST_CURVATURE
                for side in range(len(box)):
                    stack[depth, side] = box[side]
                if (box.x_high - box.x_low) * np.sqrt(x_bend / y_bend) > box.y_high - box.y_low:
                    stack[depth, 0] = centre.x
                    box = PowerBox(box.x_low, centre.x, box.y_low, box.y_high)
                else:
                    stack[depth, 2] = centre.y
                    box = PowerBox(box.x_low, box.x_high, box.y_low, centre.y)
                depth += 1
                continue
        floor = min(floor, least)
        if depth == 0:
            return best, floor
        depth -= 1
        box = PowerBox(stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3])


class Minima(NamedTuple):
    """By *option*: a step, a place and a quadrant. Options that are not allowed have infinite values."""

    power: Floats  # (steps, places, quadrants, 2): the lowest point found, from which the next search starts
    value: Floats  # (steps, places, quadrants): there
    floor: Floats  # no point of the option is lower; −infinity where no proof was asked for


@compiled
def minimise_stages(
    stages: StageTables,
    allowed: Bools,
    limits: Floats,
    prices: Floats,
    tolerance: Floats,
    proves: bool,
    minima: Minima,
    stack: Floats,
) -> None:
    """Fill in `minima` for the options that are `allowed`. The last place is the road, where x is 0.

    Args:
        limits: (steps, 2, 2): the lowest and the highest of each power.
        prices: (steps, 2, 2): on each power, while it is below 0 and while it is above.
        tolerance: By option: how far its floor may lie below its value.
        stack: (MAX_DEPTH, 4), to work in.
    """
    steps, places, _ = allowed.shape
    for t in range(steps):
        for place in range(places):
            for quadrant in range(QUADRANTS):
                minima.value[t, place, quadrant] = np.inf
                minima.floor[t, place, quadrant] = np.inf
                x_side = quadrant & 1
                y_side = quadrant >> 1
                reach = 0.0 if place == places - 1 else 1.0
                box = PowerBox(
                    max(limits[t, 0, 0], reach * (x_side - 1)),
                    min(limits[t, 0, 1], reach * x_side),
                    max(limits[t, 1, 0], y_side - 1.0),
                    min(limits[t, 1, 1], y_side + 0.0),
                )
                if not allowed[t, place, quadrant] or box.x_low > box.x_high or box.y_low > box.y_high:
                    continue
                step = _PricedStep(t, place, prices[t, 0, x_side], prices[t, 1, y_side])
                power = minima.power[t, place, quadrant]
                x = _onto(power[0], box.x_low, box.x_high)
                start = _minorant_at(stages, step, x, _onto(power[1], box.y_low, box.y_high))
                best = _descend(stages, step, box, start, tolerance[t, place, quadrant] / 4)
                floor = -np.inf
                if proves:
                    best, floor = _prove(stages, step, box, best, tolerance[t, place, quadrant], stack)
                power[0] = best.x
                power[1] = best.y
                minima.value[t, place, quadrant] = best.value
                minima.floor[t, place, quadrant] = floor
