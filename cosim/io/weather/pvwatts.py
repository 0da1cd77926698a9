"""The hourly results that NREL's PVWatts calculator offers for download."""

import math
from dataclasses import dataclass, replace

import pandas as pd

from cosim.io.series.readings import StudySteps
from cosim.io.series.stamps import standard_offset
from cosim.io.tables.cells import parse_number
from cosim.io.weather.formats import WeatherText
from cosim.io.weather.records import COMMON_YEAR
from cosim.io.weather.timeline import PlantOutput, evenly_spaced

_LARGEST_KW = 1e7
_ROUNDING = 1.02  # how far the output may pass the inverter's rating
_LEAST_PEAK = 0.01  # of that rating; less is a column in kW under a heading in W
_DEGREES_AN_HOUR = 15
_FARTHEST_ZONE_HOURS = 3.5  # no place keeps a standard time farther than this from its longitude's
_LEAST_SIZE = 1e-3  # of the DC size in kW, and of the DC/AC ratio


@dataclass(frozen=True)
class PvwattsResults:
    output: PlantOutput
    array: dict[str, float]  # what the header states of it, by the keys of `WeatherFile`
    longitude: float | None  # east is positive

    def output_for(self, steps: StudySteps) -> PlantOutput:
        """The file names no zone. It keeps the study's standard time, unless that can't be the site's."""
        if self.longitude is None or not steps.has_zone:
            return self.output
        year = steps.start.year if steps.start else COMMON_YEAR
        site_hours = self.longitude / _DEGREES_AN_HOUR
        study_hours = standard_offset(steps.zone, year) / pd.Timedelta(hours=1)
        if abs(math.remainder(study_hours - site_hours, 24)) <= _FARTHEST_ZONE_HOURS:
            return self.output
        offset = round(site_hours)
        return replace(
            self.output,
            clock_offset_hours=offset,
            standard_offset_hours=offset,
            is_offset_guessed=True,
            notes=(*self.output.notes, f"It names no zone, so its longitude, {self.longitude:g}, gives one."),
        )


def read_pvwatts(text: WeatherText) -> PvwattsResults:
    """The AC output in a file of PVWatts. An hour is named by its start, in local standard time."""
    dc_kw = text.number(text.stated("dc system size"), "DC system size", _LARGEST_KW)
    array = {"dc_ac_ratio": text.number(text.stated("dc to ac size ratio"), "DC to AC size ratio", 10)}
    if min(dc_kw, array["dc_ac_ratio"]) < _LEAST_SIZE:
        raise text.damaged("its header gives a size or a ratio of 0")
    for key, name in [("tilt", "array tilt"), ("azimuth", "array azimuth"), ("losses", "system losses")]:
        if cell := text.stated(name):
            value = text.number(cell.rstrip("% "), name, 360)
            array[key] = value / 100 if key == "losses" else value
    table, timeline = evenly_spaced(_hourly_watts(text), True, text.place)
    ac_kw = dc_kw / array["dc_ac_ratio"]
    shares = table["watts"].clip(lower=0).to_numpy() / 1000 / ac_kw  # an inverter draws a little by night
    peak = table["watts"].max()
    if not _LEAST_PEAK < peak / 1000 / ac_kw < _ROUNDING:
        raise text.damaged(
            f"its AC output peaks at {peak:,.6g} W, where its header gives {1000 * ac_kw:,.0f} W of AC"
        )
    note = (
        f"It is the output that PVWatts found for {dc_kw:g} kW DC at a DC/AC ratio of {array['dc_ac_ratio']:g}, "
        "scaled to the plant's AC rating."
    )
    output = PlantOutput(text.place, shares, timeline, 0, None, False, "W", (note,))
    return PvwattsResults(output, array, _longitude(text))


def _longitude(text: WeatherText) -> float | None:
    """Older files count degrees west as positive, and say so."""
    west = text.stated(r"long\w* \(deg w\)")
    number = parse_number(west or text.stated("(?:long|lng)") or "")
    degrees = number.value(".") if number else None
    if degrees is None or abs(degrees) > 180:
        return None
    return -degrees if west else degrees


def _hourly_watts(text: WeatherText) -> pd.DataFrame:
    header = text.row_of("month,day,hour")
    names = [name.lower() for name in text.rows[header]]
    column = next(at for at, name in enumerate(names) if "ac system output" in name)
    rows = [row for row in text.rows[header + 1 :] if row[0][:1].isdigit()]  # not the totals
    if not rows:
        raise text.damaged("it has no rows below its header")
    cells = (
        pd.DataFrame(rows)
        .reindex(columns=[0, 1, 2, column])
        .set_axis(["month", "day", "hour", "watts"], axis=1)
    )
    numbers = cells.apply(pd.to_numeric, errors="coerce")
    days = pd.to_datetime(numbers[["month", "day"]].assign(year=COMMON_YEAR), errors="coerce")
    is_wrong = days.isna() | ~numbers["hour"].between(0, 23)
    if is_wrong.any():
        shown = ", ".join(rows[is_wrong.argmax()][:3])
        raise text.damaged(f'"{shown}" is no month, day and hour of a typical year')
    return numbers[["watts"]].set_axis(
        pd.DatetimeIndex(days + pd.to_timedelta(numbers["hour"] + 0.5, unit="h"))
    )
