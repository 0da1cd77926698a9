"""The scenario's [time] table."""

import math
from datetime import UTC, datetime, timedelta
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from cosim.io import limits
from cosim.io.fields import Section
from cosim.io.series.readings import StudySteps

_COMMON_YEAR = 2025  # any year of 365 days


class Time(Section):
    """The study's steps."""

    start: datetime | None = None
    """Puts the study on a calendar."""
    timezone: str | None = None
    """Of `start`, and of timestamps with no offset. Left out: no daylight saving."""
    step_minutes: Annotated[float, Field(ge=1, le=1440)] = 60
    """The length of a step. It must divide a day."""
    steps: Annotated[int, Field(ge=1, le=limits.MAX_STEPS)] | None = None
    """The number of steps. Profiles of one day repeat to fill them. Left out: the profiles' length, or one day if there are none."""
    start_hour: Annotated[float, Field(ge=0, le=8784)] = 0
    """Where the study starts on the clock of the feeder's own shapes, the EV stations and the traffic."""

    @model_validator(mode="after")
    def _divides_a_day(self) -> Self:
        if abs(1440 / self.step_minutes - round(1440 / self.step_minutes)) > 1e-9:
            raise ValueError(f"step_minutes ({self.step_minutes:g}) must divide a day, as 15, 30 and 60 do")
        if abs(math.remainder(60 * self.start_hour, self.step_minutes)) > 1e-6:
            raise ValueError(f"start_hour ({self.start_hour:g}) must be a whole number of steps")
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
        zone = ZoneInfo(self.timezone) if self.timezone else own_zone or UTC
        start = self.start and (self.start.astimezone(zone) if own_zone else self.start.replace(tzinfo=zone))
        return StudySteps(self.step_minutes, count, start, zone, has_zone=bool(self.timezone or own_zone))
