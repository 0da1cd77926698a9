"""When a year's failures start: at every hour of the study, or of days that stand for a long one."""

from typing import NamedTuple

import numpy as np

from cosim.simulation.policies import idle
from cosim.simulation.replay import Span, replay, spans_of
from cosim.simulation.system import System
from cosim_controllers.days import representative

MOST_WHOLE_DAYS = 7  # a longer study is sampled, unless `days.representative` is more


class StartHour(NamedTuple):
    hour: float  # counted from the start of its span
    chance: float  # that a failure of the year starts then


def failure_spans(system: System) -> tuple[list[Span], list[str]]:
    """The spans in which failures start, each with its share of the year, and the notes on that choice.

    A failure that outlasts its span goes on at the start of the same span.
    """
    spec = system.spec
    most_days = max(MOST_WHOLE_DAYS, spec.days.representative)
    if spec.days.weights is None and spec.steps > most_days * spec.day_steps:
        return _sampled_days(system)
    notes = []
    if spec.steps % spec.day_steps:
        notes.append(
            f"The study lasts {spec.steps * spec.step_hours:g} h, which is no whole number of days. "
            "The reliability figures take those hours to repeat all year."
        )
    return spans_of(system), notes


def start_hours(span: Span, step_hours: float) -> list[StartHour]:
    """The start of each hour of `span`. If its last hour is cut short, that one is less likely."""
    span_hours = round((span.steps.stop - span.steps.start) * step_hours, 9)
    return [
        StartHour(hour, span.weight * min(span_hours - hour, 1.0) / span_hours)
        for hour in np.arange(0.0, span_hours).tolist()
    ]


def _sampled_days(system: System) -> tuple[list[Span], list[str]]:
    """The central day of each cluster of like days. They come from the base case, whatever storage is bought."""
    spec = system.spec
    size = spec.day_steps
    count = spec.steps // size
    base = replay(system.base_case(), idle)
    profiles = [values[: count * size].reshape(count, size) for values in (base.load_kw, base.pv_kw)]
    days, stands_for = representative(np.hstack(profiles), [], spec.days.representative)
    spans = [
        Span(slice(day * size, (day + 1) * size), like_days / count)
        for day, like_days in zip(days.tolist(), stands_for.tolist(), strict=True)
    ]
    listed = ", ".join(f"day {day + 1} for {like}" for day, like in zip(days, stands_for, strict=True))
    sampled_kw = sum(span.weight * base.load_kw[span.steps].mean() for span in spans)
    note = (
        f"The reliability figures come from a sample of the study's {count} days, each standing for those "
        f"with like load and sun: {listed}. The sample's mean load is {sampled_kw:,.0f} kW, and the study's "
        f"{base.load_kw.mean():,.0f}. Raise days.representative for a larger one."
    )
    return spans, [note]
