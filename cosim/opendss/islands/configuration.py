"""How a feeder is switched and fed at one moment of an outage, and what OpenDSS finds then."""

from dataclasses import dataclass
from typing import NamedTuple

from cosim_controllers.arrays import Bools, Floats

RANGE_B_PU = (0.917, 1.058)  # ANSI C84.1, service voltage


class Former(NamedTuple):
    """A grid-forming unit that energises an island."""

    unit: str
    bus: str
    pv_share: float = 1.0  # of what the PV plants in its island could give


class Injection(NamedTuple):
    """A unit that follows the grid or an island. Discharge is positive."""

    unit: str
    bus: str
    kw: float
    kvar: float = 0.0


@dataclass(frozen=True)
class Configuration:
    """With nothing given, the feeder in its normal state. A unit that is not named is off, or on the road."""

    opened: frozenset[str] = frozenset()  # closed elements that are open or out of service, such as "line.a"
    closed: frozenset[str] = frozenset()  # open lines that are closed
    has_supply: bool = True  # whether the feeder's own source is there
    formers: tuple[Former, ...] = ()
    injections: tuple[Injection, ...] = ()


class PartFlow(NamedTuple):
    """One energised part: what is connected to one source, or to one former."""

    former: str | None  # the unit's name; None where a source of the script feeds it
    buses: frozenset[str]
    kw: float  # from its source or former, losses included; negative where that takes power
    kvar: float
    kva_needed: float  # the kVA on its worst phase, times its number of phases
    pv_kw: float
    lowest_pu: float
    highest_pu: float
    max_loading: float
    objection: str  # why it cannot be run so, such as 'bus "18" is at 0.902 pu'; empty if it can
    former_pu: float = 1.0  # the voltage that its former holds


class OutageFlow(NamedTuple):
    """A configuration, solved in one step. The units' own limits are not checked here."""

    parts: tuple[PartFlow, ...]
    is_served: Bools  # by `network.loads`
    load_kw: Floats  # by `network.loads`: what each draws; 0 if it is dark
