"""The scenario's [reliability] and [[outage]] tables."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from cosim.io.fields import Amount, Name, Positive, Section

SOURCE = "source"  # among an outage's elements: the loss of supply
MOST_HOURS = 8760
Element = Annotated[Name, AfterValidator(str.lower)]  # OpenDSS names ignore case
Minutes = Annotated[float, Field(ge=0, le=1440)]


class Reliability(Section):
    """A year's failures, one at a time, and the value of lost load. See [outages](outages.md)."""

    failures_per_km: Amount | None = None
    """A year, for the lines whose script gives no `faultrate`. Left out: those never fail."""
    repair_hours: Annotated[float, Field(gt=0, le=MOST_HOURS)] | None = None
    """For the elements whose script gives no `repair`."""
    switching_minutes: Minutes = 30.0
    """From a failure until the switches, fuses and ties that need a crew have been operated."""
    lost_load_per_kwh: Amount | None = None
    """The value of energy not served. Left out: it has no value in money, unless a `[[load.group]]` gives one."""
    switches: list[Element] = []
    """Lines that are switches, besides those with `switch=yes`, the open ones and those under `[switches]`."""

    @model_validator(mode="after")
    def _failures_are_repaired(self) -> Self:
        if self.failures_per_km and self.repair_hours is None:
            raise ValueError("failures_per_km needs repair_hours too")
        return self


class Outage(Section):
    """A named event: planned work, a storm, or the loss of supply. See [outages](outages.md)."""

    name: Name = ""
    """Left out: `outage1`, `outage2` and so on."""
    elements: Annotated[list[Element], Field(min_length=1)]
    """What is out of service, such as `["line.l26"]`; `"source"` is the loss of supply."""
    start_hour: Amount
    """Counted from the start of the study, as `hour` is in the results."""
    hours: Annotated[float, Field(gt=0, le=MOST_HOURS)]
    """Until the elements are back in service."""
    warning_hours: Amount = 0.0
    """How long before its start it is known. In that time units may charge, trucks drive and crews stand by."""
    per_year: Amount = 1.0
    """How often it happens, for its value in money."""
    switching_minutes: Minutes | None = None
    """In place of `reliability.switching_minutes`. With neither, switching takes no time."""
    step_minutes: Positive | None = None
    """Of its restoration and its result. It must divide the study's step. Left out: short enough for its times."""
