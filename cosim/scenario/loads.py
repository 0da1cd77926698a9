"""The scenario's [load] table."""

from collections import Counter
from collections.abc import Mapping, Sized
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator, model_validator

from cosim.io.fields import LARGEST, Amount, Name, Profile, Section, Series, YearlyRise
from cosim.io.limits import MAX_STEPS
from cosim.io.text import plain_spaces


def load_name(written: str) -> str:
    """A load's name as OpenDSS has it: in lower case, and without "Load."."""
    return plain_spaces(written).strip().lower().removeprefix("load.")


def _meter_table(value: Any) -> pd.DataFrame:
    """As one block of floats, (steps, meters), with the names as text and the steps numbered from 0."""
    if isinstance(value, Mapping) and all(isinstance(own, list | tuple) for own in value.values()):
        if len({len(own) for own in value.values()}) > 1:
            raise ValueError("the lists differ in length. Each needs one value for every step")
        value = pd.DataFrame(dict(value))
    if not isinstance(value, pd.DataFrame) or value.empty:
        raise ValueError('must be { file = "meters.csv" }, or a list of kW under the name of each load')
    if len(value) > MAX_STEPS:
        raise ValueError(f"has {len(value):,} rows; the limit is {MAX_STEPS:,} steps")
    names = [str(name) for name in value.columns]
    for name, kind in zip(names, value.dtypes, strict=True):
        if kind.kind not in "iuf":
            raise ValueError(f'"{name}" has values that are not numbers. Give kW, and no column of times')
    for name, count in Counter(map(load_name, names)).items():
        if count > 1:
            raise ValueError(f'{count} meters stand for the load "{name}". Add them up, or leave one out')
    is_single = all(kind == np.float32 for kind in value.dtypes)  # as a large file is read
    kw = value.to_numpy(np.float32 if is_single else np.float64)
    if not -LARGEST < kw.min() <= kw.max() < LARGEST:
        step, column = np.argwhere(~(np.abs(kw) < LARGEST))[0]
        shown = "NaN" if np.isnan(kw[step, column]) else f"{kw[step, column]:g}"
        raise ValueError(f'value {step + 1} of "{names[column]}" is {shown}; each must be a finite number')
    return pd.DataFrame(kw, columns=names, copy=False)


Meters = Annotated[pd.DataFrame, PlainValidator(_meter_table)]


class LoadGroup(Section):
    """Loads with a profile, or a value of lost load, of their own. A load's meter comes before its group."""

    loads: Annotated[list[Name], Field(min_length=1)] | None = None
    """Their names in the DSS scripts. `*` stands for any text and `?` for one character, as in `"res*"`."""
    load_class: int | None = Field(None, alias="class")
    """In place of `loads`: those with this `class` in the DSS scripts."""
    profile: Profile | None = None
    """Multiplies their nominal power. Left out: they follow what the loads in no group do."""
    lost_load_per_kwh: Amount | None = None
    """In place of `reliability.lost_load_per_kwh`. Load of a higher value is restored first."""

    @model_validator(mode="after")
    def _names_its_loads(self) -> Self:
        if (self.loads is None) == (self.load_class is None):
            raise ValueError('give either loads, such as ["res*"], or class')
        if self.profile is None and self.lost_load_per_kwh is None:
            raise ValueError("give a profile, or lost_load_per_kwh")
        return self


class Load(Section):
    """The feeder's loads. Each follows its meter, else its group, else `profile`, else its own shape."""

    profile: Profile | None = None
    """Multiplies the loads' nominal power. Left out: the feeder's own load shapes, else constant."""
    measured: Series | None = None
    """The import at the feeder head, in kW: a profile. In each step the loads without a meter are scaled so that the feeder, with none of the scenario's plants, stations or units, imports that much."""
    meters: Meters | None = None
    """The kW of single loads, under their names: a file of meters, or a list for each. A metered load keeps its own power factor."""
    growth: YearlyRise = 0.0
    """Of the feeder's loads, as a share a year. See [money](money.md#growth)."""
    group: list[LoadGroup] = []

    @property
    def has_group_profiles(self) -> bool:
        return any(group.profile for group in self.group)

    def series(self) -> dict[str, Sized | None]:
        """Each value that has one number a step, by its key."""
        groups = {
            f"the profile of load.group {number}": group.profile for number, group in enumerate(self.group, 1)
        }
        return {
            "load.profile": self.profile,
            "load.measured": self.measured,
            "load.meters": self.meters,
            **groups,
        }

    def with_days_repeated(self, day_steps: int, steps: int) -> "Load":
        """With each series that has just `day_steps` values repeated, to fill a longer study of `steps`."""
        if steps <= day_steps:
            return self
        rows = np.arange(steps) % day_steps

        def filled(values: list[float] | None) -> list[float] | None:
            return np.array(values)[rows].tolist() if values and len(values) == day_steps else values

        meters = self.meters
        if meters is not None and len(meters) == day_steps:
            meters = meters.iloc[rows].reset_index(drop=True)
        changes = {
            "profile": filled(self.profile),
            "measured": filled(self.measured),
            "meters": meters,
            "group": [group.model_copy(update={"profile": filled(group.profile)}) for group in self.group],
        }
        return self.model_copy(update=changes)
