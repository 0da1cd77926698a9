"""The scenario's [tariff] table."""

from cosim.io.fields import Amount, Name, Price, Section


class Tariff(Section):
    """What energy costs at the substation."""

    price: Price = 0.0
    """For each imported kWh: one number or a profile."""
    export_price: Price = 0.0
    """For each exported kWh: one number or a profile."""
    demand_per_kw: Amount = 0.0
    """For each kW of each month's highest import."""
    currency: Name = "CNY"
    """The name that the report gives to money."""
