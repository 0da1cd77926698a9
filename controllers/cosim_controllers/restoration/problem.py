"""A restoration as arrays: the slots of time, the units, and the sets of load blocks that can be picked up."""

from typing import NamedTuple

from cosim_controllers.arrays import Bools, Floats, Ints

NO_UNIT = -1


class Trips(NamedTuple):
    """The moves open to a truck. Each begins with its slot."""

    slot: Ints
    origin: Ints  # by the unit's stops
    destination: Ints
    arrival: Ints  # the first slot in which it is connected again
    km: Floats


class OutageUnit(NamedTuple):
    """A storage unit. It starts at the first of its stops, and a fixed one has no other."""

    kw: float
    min_kwh: float
    max_kwh: float
    start_kwh: float
    charge_efficiency: float
    discharge_efficiency: float
    retention: float  # over an hour
    kwh_per_km: float
    first_slot: int  # in which it is connected
    blocks: Ints  # by stop
    places: Ints  # by stop: its place in `RestorationProblem.room`, or -1 if it takes up no room
    is_new_stop: Bools  # by stop: whether a visit counts against `new_stops`
    new_stops: int
    charge_kw: Floats  # (slots, stops): the most that it may take from the grid
    trips: Trips


class Pickups(NamedTuple):
    """Connected sets of blocks, each of which can be energised in one slot, by a former or through ties."""

    slot: Ints
    is_island: Bools
    unit: Ints  # an island's former; through ties, the unit that must help them, or NO_UNIT
    stop: Ints  # where that unit stands
    covers: Bools  # (pickups, blocks)
    value: Floats  # of serving it for the whole slot
    need_kw: Floats  # an island's load and losses; through ties, what the unit must give
    pv_kw: Floats  # the most that an island's plants can add
    least_kw: Floats  # of the unit; negative where it may be charged
    most_kw: Floats
    takes_followers: Bools


class RestorationProblem(NamedTuple):
    hours: Floats  # by slot
    is_live: Bools  # (slots, blocks): whether it has its normal supply
    units: tuple[OutageUnit, ...]
    pickups: Pickups
    room: Ints  # by place: how many trucks may connect there
    is_divisible: bool  # whether an island may end before its slot does


class RestorationPlan(NamedTuple):
    """Discharge is positive."""

    share: Floats  # by pickup: of its slot, from the start
    trips: tuple[Ints, ...]  # by unit: those of its trips that it makes
    stop: Ints  # (units, slots): where it is connected, or -1
    grid_kw: Floats  # (units, slots): what it takes from the grid
    follow_kw: Floats  # (units, slots): what it gives to another's island, as a mean over the slot
    value: float
    bound: float  # on the value of any plan made of these pickups
