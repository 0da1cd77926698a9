"""Tunes the droop's settings on the model of the planning days, by an evolution strategy (CMA-ES, Hansen).

It minimises the mean over the days of

    a smoothed count of leaving the band  +  offset / the schedule's own mean offset × its weight  +  a little cost

from two starts: the given schedule, and one that leaves all the room that it can ahead of each need.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cosim.optimisation.droop.evolution import Evolution
from cosim.optimisation.droop.law import VAR, Curve, RoutedUnit, UnitSettings, Values
from cosim.optimisation.droop.model import DroopModel
from cosim_controllers.arrays import Floats
from cosim_controllers.controls import Schedule

# A curve moves by the unit's rating over this many pu. IEEE 1547 allows no steeper volt-watt curve.
NARROWEST_PU = 0.01
WIDEST_PU = 0.1
FARTHEST_EDGE_PU = 0.15  # from the middle of the band
EDGE_DECIMALS = 4
FIRST_INSETS_PU = (0.01, 0.035)  # reactive power acts first, since it spends no charge
FIRST_WIDTH_PU = 0.015

# The size of a first random move of each kind of setting.
EDGE_MOVE_PU = 0.006
WIDTH_MOVE = 0.5  # of its logarithm
RECOVERY_MOVE = 0.25
CHARGE_MOVE = 0.05  # of the capacity, in one hour alone
SPAN_MOVE = 0.08  # of the capacity, over a span of hours
KVAR_MOVE = 0.1  # of the kVA
SPAN_HOURS = 3

# Scaled excess is in band widths, for an hour. The count is smoothed over about 0.001 pu of a band of 0.1 pu,
# so that a day that only just holds is seen as a near miss.
SMOOTHING = 0.005
OFFSET_WEIGHT = 0.1
LEAST_OFFSET = 1e-3  # a smaller mean offset of the schedule is not a scale for the droop's
COST_WEIGHT = 0.01  # the whole range of cost weighs as much as leaving the band on one day in a hundred
CANDIDATES = 20
OPENING_SHARE = 0.2  # of the generations, for each start
NEED_SHARE = 0.05  # a step needs the storage if its idle feeder leaves the band on this share of days


@dataclass(frozen=True)
class _FirstSettings:
    """One unit's settings, before any move."""

    scheduled_kwh: Floats
    kvar: Floats
    recovery: float  # as a share of the fastest
    inset_pu: tuple[float, float]  # of the volt-watt edges from the band's, and of the volt-var edges


class _Coding:
    """Turns vectors of moves, each about 1 in size, into settings."""

    def __init__(
        self, model: DroopModel, starts: list[_FirstSettings], band_pu: tuple[float, float], step_hours: float
    ) -> None:
        self._units = model.units
        self._starts = starts
        self._band_pu = band_pu
        self._fastest_recovery = 1 / max(step_hours, 1)
        hourly = _tents(len(model.steps), max(1 / step_hours, 1))
        self._spans = _tents(len(model.steps), max(SPAN_HOURS / step_hours, 1))
        self._charges = np.hstack([CHARGE_MOVE * hourly, SPAN_MOVE * self._spans])
        self.size = sum(sum(self._sizes(unit)) for unit in model.units)

    def _sizes(self, unit: RoutedUnit) -> list[int]:
        kvars = self._spans.shape[1] if len(unit.controls) > 1 else 0
        return [1, self._charges.shape[1], kvars, len(unit.buses) * len(unit.controls) * len(Curve._fields)]

    def settings(self, moves: Floats) -> list[UnitSettings]:
        """By unit, for `moves` of (size, candidates). Their values end in the axis of the candidates."""
        sizes = [size for unit in self._units for size in self._sizes(unit)]
        parts = iter(np.split(moves, np.cumsum(sizes)[:-1]))
        return [
            self._of_unit(unit, start, parts) for unit, start in zip(self._units, self._starts, strict=True)
        ]

    def _of_unit(self, unit: RoutedUnit, start: _FirstSettings, parts: Iterator[Floats]) -> UnitSettings:
        recovery = np.clip(start.recovery + RECOVERY_MOVE * next(parts)[0], 0, 1) * self._fastest_recovery
        wanted_kwh = start.scheduled_kwh[1:, None] + unit.capacity_kwh * (self._charges @ next(parts))
        scheduled_kwh = [np.full(len(recovery), unit.store["start_kwh"])]
        for t, kwh in enumerate(np.clip(wanted_kwh, unit.lowest_kwh[:, None], unit.highest_kwh[:, None])):
            kw = unit.kw_between(t, scheduled_kwh[-1], kwh)
            scheduled_kwh.append(unit.stored_after(t, scheduled_kwh[-1], kw))

        kvar = np.zeros_like(wanted_kwh)
        if len(kvar_moves := next(parts)):
            most_kvar = unit.rating(VAR) * unit.share[:, None]
            wanted_kvar = start.kvar[:, None] + KVAR_MOVE * unit.rating(VAR) * (self._spans @ kvar_moves)
            kvar = np.clip(wanted_kvar, -most_kvar, most_kvar)
        by_stop = next(parts).reshape(len(unit.buses), len(unit.controls), len(Curve._fields), -1)
        curves = [
            [self._curve(unit.rating(kind), start.inset_pu[kind], moves) for kind, moves in enumerate(own)]
            for own in by_stop
        ]
        return UnitSettings(np.array(scheduled_kwh), kvar, recovery, curves)

    def _curve(self, rating: float, inset_pu: float, moves: Floats) -> Curve:
        low, high = self._band_pu
        middle = (low + high) / 2
        edges = np.array([[low + inset_pu], [high - inset_pu]]) + EDGE_MOVE_PU * moves[:2]
        edges = np.clip(np.sort(edges, axis=0), middle - FARTHEST_EDGE_PU, middle + FARTHEST_EDGE_PU)
        widths = np.clip(FIRST_WIDTH_PU * np.exp(WIDTH_MOVE * moves[2:]), NARROWEST_PU, WIDEST_PU)
        return Curve(*edges.round(EDGE_DECIMALS), *(rating / widths.round(EDGE_DECIMALS)))


def _tents(steps: int, spacing: float) -> Floats:
    """(steps, knots): linear interpolation between knots that lie `spacing` steps apart."""
    knots = np.arange(0, steps - 1 + spacing, spacing)
    return np.maximum(1 - np.abs(np.arange(steps)[:, None] - knots) / spacing, 0)


def tuned(
    model: DroopModel,
    schedule: Schedule,
    band_pu: tuple[float, float],
    step_hours: float,
    generations: int,
    seed: int,
) -> list[UnitSettings]:
    """The best settings found, by unit.

    Args:
        schedule: The one that `model` was measured around.
        band_pu: The lowest and the highest voltage allowed.
    """
    rng = np.random.default_rng(seed)
    offset_scale = max(float(model.scheduled_offsets.mean()), LEAST_OFFSET)
    smoothing = SMOOTHING * np.sqrt(step_hours)

    def advance(coding: _Coding, search: Evolution, count: int) -> None:
        for _ in range(count):
            outcomes = model.run([_mapped(own, _as_candidates) for own in coding.settings(search.ask(rng))])
            leaves = (1 + outcomes.worst / np.hypot(outcomes.worst, smoothing)) / 2
            loss = leaves + OFFSET_WEIGHT * outcomes.offset / offset_scale
            cost = outcomes.cost.mean(axis=1, dtype=float) / model.objective.cost_scale
            search.tell(loss.mean(axis=1, dtype=float) + COST_WEIGHT * cost)

    starts = [
        [_on_schedule(unit, schedule) for unit in model.units],
        [_with_room(unit, model) for unit in model.units],
    ]
    codings = [_Coding(model, start, band_pu, step_hours) for start in starts]
    searches = [(coding, Evolution(coding.size, CANDIDATES)) for coding in codings]
    opening = max(round(OPENING_SHARE * generations), 1)
    for coding, search in searches:
        advance(coding, search, opening)
    coding, search = min(searches, key=lambda pair: pair[1].least_loss)
    advance(coding, search, generations - len(searches) * opening)
    return [_mapped(own, _only_candidate) for own in coding.settings(search.best[:, None])]


def schedule_alone(model: DroopModel, schedule: Schedule) -> list[UnitSettings]:
    """Settings that keep to `schedule`, whatever the voltage."""
    settings = []
    for unit in model.units:
        start = _on_schedule(unit, schedule)
        flat = [[Curve(1.0, 1.0, 0.0, 0.0) for _ in unit.controls] for _ in unit.buses]
        settings.append(UnitSettings(start.scheduled_kwh, start.kvar, 0.0, flat))
    return settings


def _on_schedule(unit: RoutedUnit, schedule: Schedule) -> _FirstSettings:
    scheduled_kwh = [unit.store["start_kwh"]]
    for t, kw in enumerate(schedule.power[:, unit.controls[0]]):
        scheduled_kwh.append(unit.stored_after(t, scheduled_kwh[-1], kw))
    kvar = schedule.power[:, unit.controls[VAR]] if len(unit.controls) > 1 else np.zeros(len(schedule.power))
    return _FirstSettings(np.array(scheduled_kwh), kvar, recovery=0.5, inset_pu=(0.0, FIRST_INSETS_PU[VAR]))


def _with_room(unit: RoutedUnit, model: DroopModel) -> _FirstSettings:
    """Empty while high voltage is the next need, and full while low voltage is."""
    wanted_kwh = [unit.store["end_kwh"]]
    for step in reversed(model.steps):
        too_high = np.any(step.upper < 0, axis=0).mean()
        too_low = np.any(step.lower > 0, axis=0).mean()
        if max(too_high, too_low) < NEED_SHARE:
            wanted_kwh.append(wanted_kwh[-1])
        else:
            wanted_kwh.append(unit.store["min_kwh" if too_high > too_low else "max_kwh"])
    return _FirstSettings(
        np.array(wanted_kwh[::-1]), np.zeros(len(model.steps)), recovery=0.5, inset_pu=FIRST_INSETS_PU
    )


def _mapped(settings: UnitSettings, change: Callable[[Floats], Values]) -> UnitSettings:
    curves = [[Curve(*map(change, curve)) for curve in own] for own in settings.curves]
    return UnitSettings(
        change(settings.scheduled_kwh), change(settings.kvar), change(settings.recovery), curves
    )


def _as_candidates(values: Floats) -> Values:
    return values[..., None].astype(np.float32)


def _only_candidate(values: Floats) -> Values:
    return values[:, 0] if values.ndim > 1 else values.item()
