"""The scenario's [time] table."""

import math
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from cosim.io import limits
from cosim.io.fields import Section, TimeZone, time_zone
from cosim.io.series.readings import CLOCK_FORMAT, StudySteps

_COMMON_YEAR = 2025  # any year of 365 days
_YEARS = range(1901, 2200)


def _moment(value: Any) -> datetime:
    """From a date with or without a time of day, or the same in quotes."""
    if isinstance(value, str):
        with suppress(ValueError):
            value = datetime.fromisoformat(value.strip())
    if not isinstance(value, date) or value.year not in _YEARS:
        raise ValueError(f"must be a date such as 2025-07-01 or 2025-07-01T06:00:00, not {str(value)[:40]!r}")
    if isinstance(value, datetime):
        return datetime.combine(value.date(), value.timetz())  # a plain one, also of pandas' Timestamp
    return datetime(value.year, value.month, value.day)


class Time(Section):
    """The study's steps."""

    start: Annotated[datetime, BeforeValidator(_moment)] | None = None
    """Such as `2025-07-01T00:00:00`. It puts the study on a [calendar](tables.md#the-calendar), on which files are matched by their times. Left out: each file's first row is hour 0."""
    timezone: TimeZone | None = None
    """Of `start`, and of timestamps with no offset: a name such as `"America/New_York"`, or an offset such as `"UTC-5"`. Left out: no daylight saving."""
    step_minutes: Annotated[float, Field(ge=1, le=1440)] = 60
    """The length of a step. It must divide a day."""
    steps: Annotated[int, Field(ge=1, le=limits.MAX_STEPS)] | None = None
    """The number of steps. Profiles of one day repeat to fill them. Left out: the profiles' length, or what the dated files cover from `start`; one day if there are none."""
    start_hour: Annotated[float, Field(ge=0, le=8784)] = 0
    """Where the study starts on the clock of the feeder's own shapes, the EV stations and the traffic. Left out: where `start` falls in its year."""

    @model_validator(mode="before")
    @classmethod
    def _keeps_the_zone_of_start(cls, data: Any) -> Any:
        """A start from Python may have a named zone, which a stored scenario would cut down to an offset."""
        zone = getattr(data.get("start"), "tzinfo", None) if isinstance(data, dict) else None
        name = getattr(zone, "key", None) or getattr(zone, "zone", None)
        return {"timezone": name, **data} if name else data

    @model_validator(mode="after")
    def _divides_a_day(self) -> Self:
        if abs(1440 / self.step_minutes - round(1440 / self.step_minutes)) > 1e-9:
            raise ValueError(f"step_minutes ({self.step_minutes:g}) must divide a day, as 15, 30 and 60 do")
        if abs(math.remainder(60 * self.start_hour, self.step_minutes)) > 1e-6:
            raise ValueError(f"start_hour ({self.start_hour:g}) must be a whole number of steps")
        return self

    @model_validator(mode="after")
    def _starts_at_a_real_time(self) -> Self:
        start = self.study_steps(None).start
        if start is None or self.start is None:
            return self
        shown = f"start ({start:{CLOCK_FORMAT}})"
        earlier, later = (start.replace(fold=fold) for fold in (0, 1))
        if self.start.tzinfo is None and earlier.timestamp() > later.timestamp():
            raise ValueError(
                f"{shown} is in the hour that the clocks of {self.timezone} skip. Choose another"
            )
        if self.start.tzinfo is None and earlier.timestamp() < later.timestamp():
            raise ValueError(
                f"{shown} is in the hour that the clocks of {self.timezone} repeat. Add its offset: "
                f"{earlier.isoformat()} or {later.isoformat()}"
            )
        if abs(math.remainder(60 * self.clock_hour, self.step_minutes)) > 1e-6:
            raise ValueError(
                f"{shown} must be a whole number of steps of {self.step_minutes:g} minutes after midnight"
            )
        return self

    @property
    def clock_hour(self) -> float:
        """Where the study starts on the clock of the feeder's shapes: `start_hour`, else `start` in a 365-day year."""
        if self.start is None or self.start_hour:
            return self.start_hour
        start = self.study_steps(None).start
        assert start is not None
        day = 28 if (start.month, start.day) == (2, 29) else start.day
        in_common_year = start.replace(year=_COMMON_YEAR, day=day, tzinfo=None)
        return (in_common_year - datetime(_COMMON_YEAR, 1, 1)) / timedelta(hours=1)

    def study_steps(self, count: int | None) -> StudySteps:
        """`count` steps, as the readers of files see them."""
        own_zone = self.start.tzinfo if self.start else None
        zone = time_zone(self.timezone) if self.timezone else own_zone or UTC
        start = self.start and (self.start.astimezone(zone) if own_zone else self.start.replace(tzinfo=zone))
        return StudySteps(
            self.step_minutes, count, start, zone, bool(self.timezone or own_zone), self.start_hour
        )
