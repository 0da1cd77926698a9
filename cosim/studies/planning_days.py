"""The days that a plan is made on: the scenario's own, a year's representatives, or random ones."""

import numpy as np
import pandas as pd

from cosim.scenario.timeline import Timeline
from cosim.studies.recording import idle, record
from cosim.studies.risk import PLANNING, draw_day
from cosim.studies.study import Study
from cosim_controllers.days import representative


def planning_days(study: Study) -> tuple[list[tuple[Timeline, float]], pd.DataFrame | None]:
    """Days with their shares and, where they were picked from a longer study, a table that says why."""
    spec = study.spec
    if spec.uncertainty:
        count = spec.uncertainty.plan_draws
        return [(draw_day(study, PLANNING, number), 1 / count) for number in range(count)], None
    if not study.is_rolling:
        return study.days, None
    trace, size = record(study.but(storage=[]), idle), spec.day_steps
    count = spec.steps // size
    series = [trace.load_kw, trace.flow("pv_kw"), study.timeline.price, *trace.voltage[:, :2].T]
    by_day = [values[: count * size].reshape(count, size) for values in series]
    lowest, highest = by_day[-2].min(axis=1), by_day[-1].max(axis=1)
    reasons = {int(lowest.argmin()): "lowest voltage"}
    reasons[int(highest.argmax())] = (
        "lowest and highest voltage" if highest.argmax() in reasons else "highest voltage"
    )
    features = np.hstack([values / (values.std() or 1) for values in by_day])
    days, weights = representative(features, list(reasons), spec.days.representative)
    table = pd.DataFrame(
        {
            "day": days + 1,
            "stands_for_days": weights,
            "reason": [reasons.get(day, "typical") for day in days],
            "v_min_pu": lowest[days],
            "v_max_pu": highest[days],
        }
    )
    picked = [study.timeline[day * size : (day + 1) * size] for day in days.tolist()]
    return list(zip(picked, (weights / count).tolist(), strict=True)), table


def tolerance_shares(study: Study) -> list[float]:
    """Each weighted day's offset tolerance over the study's, in proportion to its offset with no storage.

    With equal shares an easy day would spend, to save money, the offset that a hard day cannot avoid.
    """
    equal = [1.0] * len(study.spans)
    if len(equal) == 1 or not study.spec.search.offset_tolerance:
        return equal
    trace = record(study.but(storage=[]), idle)
    offsets = np.array([trace.voltage[span, 2].sum() for span, _ in study.spans])
    mean = offsets @ [share for _, share in study.spans]
    return (offsets / mean).tolist() if mean > 0 else equal
