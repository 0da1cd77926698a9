"""Whether a replay holds, and if not, where and when it fails worst."""

from typing import Any

from cosim.scenario.schema import Spec
from cosim.simulation.system import System
from cosim.simulation.time_series import TimeSeries
from cosim_controllers.objective import band_excess


def holds(spec: Spec, series: TimeSeries) -> bool:
    """Whether no step is out of band, and no limit of [limits] is passed. `offset_tolerance` excuses nothing."""
    return not (
        series.voltages.offset.any() or _is_overloaded(spec, series) or _exports_too_much(spec, series)
    )


def failure(system: System, series: TimeSeries) -> dict[str, Any] | None:
    """The worst failure, or None if the replay holds. A limit ranks before the band, as in the searches.

    Returns:
        `kind`: "overload", "export", "low_voltage" or "high_voltage". `bus` and `element`: the place, of which one
        is None. `hour`: since the study began. `value` and `limit`: in shares of the rating, kW or pu.
    """
    spec = system.spec
    network = system.network
    bus = None
    element = None
    if _is_overloaded(spec, series):
        peaks = series.branch_peaks
        branch = int(peaks.loading.argmax())
        kind = "overload"
        element = network.rated[branch]
        step = int(peaks.step[branch])
        value = peaks.loading[branch]
        limit = 1.0
    elif _exports_too_much(spec, series):
        kind = "export"
        bus = network.source
        step = int(series.import_kw.argmin())
        value = -series.import_kw[step]
        limit = spec.limits.export_kw or 0.0
    elif series.voltages.offset.any():
        band = system.band
        voltages = series.voltages
        points = voltages.worst_point.astype(int)
        step = int(band_excess(voltages.worst_pu, band.low[points], band.high[points]).argmax())
        point = points[step]
        value = voltages.worst_pu[step]
        kind = "low_voltage" if value < band.low[point] else "high_voltage"
        bus = network.points[band.points[point]].bus
        limit = band.low[point] if kind == "low_voltage" else band.high[point]
    else:
        return None
    return {
        "kind": kind,
        "bus": bus,
        "element": element,
        "hour": float(series.hours[step]),
        "value": float(value),
        "limit": float(limit),
    }


def _is_overloaded(spec: Spec, series: TimeSeries) -> bool:
    return spec.limits.overloads and bool(series.max_loading.max() > 1)


def _exports_too_much(spec: Spec, series: TimeSeries) -> bool:
    limit_kw = spec.limits.export_kw
    return limit_kw is not None and bool(-series.import_kw.min() > limit_kw)
