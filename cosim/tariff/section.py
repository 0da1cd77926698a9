"""The scenario's [tariff] table."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from cosim.io.fields import Amount, Name, Price, Section
from cosim.tariff.urdb import checked_rate

URDB_CURRENCY = "USD"
URDB_NEEDS_START = (
    "tariff: urdb needs a calendar, since its prices depend on the month and the day of the week. "
    "Under [time], add a line such as: start = 2025-01-01T00:00:00"
)


def _rate(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict | list) or "file" in value:
        raise ValueError('must be the path of a JSON file, as in urdb = "rate.json"')
    return checked_rate(value)


class Tariff(Section):
    """What energy costs at the substation."""

    price: Price = 0.0
    """For each imported kWh: one number or a profile."""
    export_price: Price = 0.0
    """For each exported kWh: one number or a profile."""
    demand_per_kw: Amount = 0.0
    """For each kW of each month's highest import."""
    urdb: Annotated[dict[str, Any], PlainValidator(_rate)] | None = None
    """The path of a [rate from OpenEI's Utility Rate Database](tariffs.md), in place of `price` and `demand_per_kw`. It needs `time.start`."""
    currency: Name = "CNY"
    """The name that the report gives to money. With `urdb` the default is `"USD"`."""

    @model_validator(mode="before")
    @classmethod
    def _urdb_is_in_dollars(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("urdb") is not None:
            return {"currency": URDB_CURRENCY, **data}
        return data

    @model_validator(mode="after")
    def _has_one_price(self) -> Self:
        for key in ("price", "demand_per_kw"):
            if self.urdb is not None and np.any(getattr(self, key)):
                raise ValueError(f"urdb takes the place of {key}. Remove one of the two")
        return self

    @property
    def has_export_price(self) -> bool:
        return bool(np.any(self.export_price))
