"""Money over the years, and the ageing of batteries. Arithmetic only: nothing here knows a feeder."""

from cosim.finance.returns import deferral_value

__all__ = ["deferral_value"]
