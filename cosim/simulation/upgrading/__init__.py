"""Lists the works that an [[upgrade]] allows on a feeder, and builds some of them."""

from cosim.simulation.upgrading.building import spec_as_built, upgraded
from cosim.simulation.upgrading.offers import works_on_offer

__all__ = ["spec_as_built", "upgraded", "works_on_offer"]
