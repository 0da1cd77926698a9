"""The fast evaluator: how the feeder answers to injected power, as tables measured from OpenDSS.

In each step a quantity moves by Σ p (linear + curve · shared), summed over the levers. `shared` is the power
that flows along the lever's own path to the source: its own, and the overlapping part of the others'.

*Watched* quantities are voltages (and limited flows), scaled so that their squared excess sums to the offset.
*Signals* are the import in kW, then each regulator's control voltage, in taps above its setpoint.
"""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats, Ints, Singles
from cosim_controllers.compiled import compiled, helper, inlined, kernel
from cosim_controllers.lanes import add_scaled, drain_excess, next_lanes
from cosim_controllers.problem import Course

REGULATOR = np.dtype(
    [("half_band", "f8"), ("lowest", "f8"), ("highest", "f8"), ("most_at_once", "f8"), ("delay", "f8")]
)
MAX_TAP_ROUNDS = 40
DOUBT_TAPS = 0.03


class Response(NamedTuple):
    width: Ints  # (steps,): the watched columns in use
    watched: Singles  # (steps, rows, 2, columns): linear and curve
    watched_by_tap: Singles  # (steps, regulators, columns)
    lower: Singles  # (steps, columns): how far a column may move before it is out of band
    upper: Singles
    signal: Floats  # (steps, rows, 2, signals)
    signal_by_tap: Floats  # (steps, regulators, signals)
    signal_base: Floats  # (steps, signals)
    overlap: Floats  # (rows, rows)
    regulators: np.ndarray  # records of REGULATOR
    base_taps: Floats  # (steps, regulators): where the tables were measured
    start_taps: Floats  # (regulators,)
    pinned: Ints  # (steps,): 1 where the taps start from `pinned_taps`, not from the step before
    pinned_taps: Floats


class Scratch(NamedTuple):
    """Working space for `respond_step`, which leaves the step's signals and taps here."""

    moved: Singles
    signals: Floats
    taps: Floats
    change: Floats


@helper
def new_scratch(model: Response) -> Scratch:
    count = len(model.regulators)
    return Scratch(
        np.zeros(model.watched.shape[3], np.float32), np.zeros(count + 1), np.zeros(count), np.zeros(count)
    )


@kernel
def _regulate(model: Response, t: int, scratch: Scratch) -> bool:
    """Move the taps as OpenDSS's static control does: the shortest delay first, 70 % of the way.

    True if a control came so near to switching, or to not switching, that OpenDSS might decide otherwise.
    """
    doubtful = False
    taps, signals, change = scratch.taps, scratch.signals, scratch.change
    for g in range(len(taps)):
        start = model.pinned_taps[t, g] if model.pinned[t] else taps[g]
        taps[g] = model.base_taps[t, g]
        change[g] = start - taps[g]
    for _ in range(MAX_TAP_ROUNDS):
        for g in range(len(taps)):
            if change[g] != 0:
                taps[g] += change[g]
                for s in range(len(signals)):
                    signals[s] += change[g] * model.signal_by_tap[t, g, s]
        soonest = np.inf
        for g in range(len(taps)):
            rule, error = model.regulators[g], signals[g + 1]
            change[g] = 0.0
            beyond = abs(error) - max(rule["half_band"], 0.5)
            doubtful |= abs(beyond) < DOUBT_TAPS
            if beyond > 0:
                size = min(max(np.floor(0.7 * np.rint(abs(error))), 1.0), rule["most_at_once"])
                wanted = taps[g] - (size if error > 0 else -size)
                change[g] = min(max(wanted, rule["lowest"]), rule["highest"]) - taps[g]
                if abs(change[g]) > 1e-6:
                    soonest = min(soonest, rule["delay"])
        if soonest == np.inf:
            break
        for g in range(len(taps)):
            if model.regulators[g]["delay"] > soonest:
                change[g] = 0.0
    for g in range(len(taps)):
        shift = np.float32(taps[g] - model.base_taps[t, g])
        if shift != 0:
            n, table = 0, model.watched_by_tap[t, g]
            while n < model.width[t]:
                add_scaled(scratch.moved, table, table, n, shift, 0.0)
                n = next_lanes(n)
    return doubtful


@inlined
def _step(
    model: Response, t: int, power: Floats, row: Ints, scratch: Scratch, levers: int, regulators: int
) -> float:
    step = np.uint64(t)  # an unsigned index needs no check for counting from the end
    moved, signals, width = scratch.moved, scratch.signals, model.width[step]
    import_kw = model.signal_base[step, 0]
    for g in range(regulators):
        signals[g + 1] = model.signal_base[step, g + 1]
    for lever in range(levers):
        here, shared = np.uint64(max(row[lever], 0)), 0.0  # on the road the power is 0, so any row will do
        for other in range(levers):
            shared += model.overlap[here, np.uint64(max(row[other], 0))] * power[other]
        first, second = power[lever], power[lever] * shared
        signal, table = model.signal[step, here], model.watched[step, here]
        import_kw += first * signal[0, 0] + second * signal[1, 0]
        for g in range(regulators):
            signals[g + 1] += first * signal[0, g + 1] + second * signal[1, g + 1]
        n = 0
        while n < width:
            add_scaled(moved, table[0], table[1], n, first, second)
            n = next_lanes(n)
    signals[0] = import_kw
    doubtful = regulators > 0 and _regulate(model, t, scratch)
    offset, n = np.float32(0), 0
    while n < width:
        offset += drain_excess(moved, model.lower[step], model.upper[step], n)
        n = next_lanes(n)
    # A search would otherwise settle on the very edge, where the slightest error flips a tap.
    return 1.1 * float(offset) + 1e-6 if doubtful else float(offset)


@inlined
def respond_step(model: Response, t: int, power: Floats, row: Ints, scratch: Scratch) -> float:
    """The offset of one step. `scratch.taps` comes in as the step before left them."""
    levers, regulators = len(power), len(scratch.taps)
    if levers == 2 and regulators == 0:  # the same call: told the counts, the compiler drops the small loops
        return _step(model, t, power, row, scratch, 2, 0)
    return _step(model, t, power, row, scratch, levers, regulators)


@kernel
def respond(
    model: Response,
    power: Floats,
    row: Ints,
    scratch: Scratch,
    offsets: Floats,
    imports: Floats,
    taps: Floats,
) -> None:
    """Fill in each step's offset and import. `taps[t]` is what step `t` starts from; it has steps + 1 rows."""
    for g in range(len(scratch.taps)):
        taps[0, g] = scratch.taps[g] = model.start_taps[g]
    if power.shape[1] == 2 and len(scratch.taps) == 0:  # the same shortcut, around the whole loop
        for t in range(len(power)):
            offsets[t] = _step(model, t, power[t], row[t], scratch, 2, 0)
            imports[t] = scratch.signals[0]
        return
    for t in range(len(power)):
        offsets[t] = _step(model, t, power[t], row[t], scratch, power.shape[1], len(scratch.taps))
        imports[t] = scratch.signals[0]
        for g in range(len(scratch.taps)):
            taps[t + 1, g] = scratch.taps[g]


@compiled
def predict(model: Response, course: Course) -> tuple[Floats, Floats, Floats]:
    """Offsets, imports and taps of one schedule, as `respond` gives them."""
    steps = len(course.power)
    offsets, imports, taps = np.empty(steps), np.empty(steps), np.empty((steps + 1, len(model.regulators)))
    respond(model, course.power, course.row, new_scratch(model), offsets, imports, taps)
    return offsets, imports, taps


def from_step(model: Response, t: int, taps: Floats) -> Response:
    """The model of the steps from `t` on, with the regulators now at `taps`."""
    timeless = {"overlap": model.overlap, "regulators": model.regulators, "start_taps": taps}
    return Response(**{key: timeless.get(key, table[t:]) for key, table in model._asdict().items()})


def movement(table: np.ndarray, overlap: Floats, power: Floats) -> Floats:
    """The same law in plain numpy, for cases of a few levers each.

    `table` is (cases, levers, 2, columns), `overlap` (cases, levers, levers) and `power` (cases, levers).
    """
    shared = np.einsum("cij,cj->ci", overlap, power)
    return np.einsum("cik,cikn->cn", np.stack([power, power * shared], axis=2), table)


def gradient(table: np.ndarray, overlap: Floats, power: Floats) -> Floats:
    """The slope of `movement` for each lever: (cases, levers, columns)."""
    shared = np.einsum("cij,cj->ci", overlap, power)
    through_others = (overlap * power[:, :, None]).transpose(0, 2, 1) @ table[:, :, 1]
    return table[:, :, 0] + shared[:, :, None] * table[:, :, 1] + through_others
