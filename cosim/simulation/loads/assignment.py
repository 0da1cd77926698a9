"""Finds the loads that the scenario's meters and groups name, and says what is left over."""

import re
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import translate

import numpy as np

from cosim.errors import InputError, did_you_mean
from cosim.opendss.loads import FeederLoad, LoadAssignment
from cosim.opendss.network import SQRT3, Network
from cosim.scenario.loads import Load, LoadGroup, load_name
from cosim_controllers.arrays import Floats

MOST_NAMED = 5  # in one message
MOST_KILOAMPERES = 10.0  # no feeder's head carries more
USUAL_SHARE = (0.01, 10.0)  # of their nominal power, at which loads peak


def assign_loads(load: Load, network: Network, label: str) -> tuple[LoadAssignment, list[str]]:
    """Which loads follow which meter or group of `load`, and the notes on that.

    Raises:
        InputError: No meter matches a load, a group's name or class matches none, or a load is in two groups.
            The message begins with `label`.
    """
    by_name = {feeder_load.name: feeder_load for feeder_load in network.loads}
    meters = [] if load.meters is None else list(load.meters.columns)
    metered = {
        column: by_name[load_name(meter)]
        for column, meter in enumerate(meters)
        if load_name(meter) in by_name
    }
    if meters and not metered:
        raise InputError(
            f"{label}: load: meters: no meter has the name of a load. The meters are {listed(meters)}; "
            f"{_loads_are(by_name)}. Name each meter as its load is named in the DSS scripts."
        )
    has_meter = {feeder_load.name for feeder_load in metered.values()}
    groups = tuple(
        tuple(member for member in members if group.profile and member.name not in has_meter)
        for group, members in zip(load.group, group_members(load.group, by_name, label), strict=True)
    )
    assignment = LoadAssignment(metered, groups)

    notes = list(_meter_notes(meters, metered, by_name))
    if load.meters is not None:
        total_kw = assignment.metered_kw(load.meters.to_numpy())
        notes += size_notes("meters", total_kw, list(metered.values()), network, label)
    for number, (group, members) in enumerate(zip(load.group, groups, strict=True), 1):
        if group.profile:
            notes += _group_notes(number, members)
    return assignment, notes


def listed(names: Sequence[str]) -> str:
    """The first few of `names` in quotes, and how many more there are."""
    shown = ", ".join(f'"{name}"' for name in names[:MOST_NAMED])
    return f"{shown} and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else shown


def counted(count: int, noun: str) -> str:
    """Such as "1 load" or "2 loads"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def size_notes(
    key: str, total_kw: Floats, loads: Sequence[FeederLoad], network: Network, label: str
) -> list[str]:
    """A note if `total_kw`, by step, peaks far from the nominal power of `loads`: its unit may be wrong.

    Raises:
        InputError: It is also more than any feeder of this voltage could carry.
    """
    peak_kw = float(np.abs(total_kw).max())
    nominal_kw = network.phases_per_node * sum(abs(load.kw) for load in loads)
    least, most = USUAL_SHARE
    if least * nominal_kw <= peak_kw <= most * nominal_kw:
        return []
    found = f"the peak is {peak_kw:,.6g} kW, where the scripts give these loads {nominal_kw:,.6g} kW"
    if peak_kw > max(most * nominal_kw, 1000 * SQRT3 * network.primary_kv * MOST_KILOAMPERES):
        raise InputError(
            f"{label}: load: {key}: {found}. No feeder of {network.primary_kv:g} kV carries that. "
            'Check the unit, such as unit = "W", and that the data are of this feeder.'
        )
    return [f"load.{key}: {found}. Check the unit."] if nominal_kw else []


def _loads_are(by_name: Mapping[str, FeederLoad]) -> str:
    return f"the loads are {listed(list(by_name))}" if by_name else "the feeder has no loads"


def _meter_notes(
    meters: list[str], metered: Mapping[int, FeederLoad], by_name: Mapping[str, FeederLoad]
) -> Iterator[str]:
    if unmatched := [meter for column, meter in enumerate(meters) if column not in metered]:
        without_meter = by_name.keys() - {load.name for load in metered.values()}
        yield (
            f"load.meters: no enabled load matches {counted(len(unmatched), 'meter')}, left out of the study: "
            f"{listed(unmatched)}.{did_you_mean(load_name(unmatched[0]), sorted(without_meter))}"
        )
    if fixed := [load.name for load in metered.values() if load.is_fixed]:
        yield f"load.meters: a meter takes the place of status=fixed in the scripts for {listed(fixed)}."
    if empty := [load for load in metered.values() if load.kw == 0]:
        power_factor = 1 / np.hypot(1, empty[0].kvar_per_kw)
        yield (
            f"load.meters: the scripts give 0 kW to {listed([load.name for load in empty])}. Each follows its "
            f"meter at the power factor that OpenDSS has for it: {power_factor:.3g} for the first."
        )
    if varying := [load.name for load in metered.values() if load.kw_follows_voltage]:
        yield (
            f"load.meters: the scripts make the kW of {counted(len(varying), 'metered load')} depend on voltage: "
            f"{listed(varying)}. Each draws its reading at its rated voltage, more above it and less below."
        )


def group_members(
    groups: Sequence[LoadGroup], by_name: Mapping[str, FeederLoad], label: str
) -> Iterator[list[FeederLoad]]:
    taken: dict[str, int] = {}
    for number, group in enumerate(groups, 1):
        where = f"{label}: load: group {number}"
        names = _named_by(group, by_name, where)
        if twice := [name for name in names if name in taken]:
            first = taken[twice[0]]
            raise InputError(
                f"{where}: group {first} also has {listed([name for name in twice if taken[name] == first])}. "
                "A load can be in one group only. Those in none follow load.profile."
            )
        taken |= dict.fromkeys(names, number)
        yield [by_name[name] for name in names]


def _named_by(group: LoadGroup, by_name: Mapping[str, FeederLoad], where: str) -> list[str]:
    if group.loads is None:
        names = [name for name, load in by_name.items() if load.load_class == group.load_class]
        if not names:
            classes = ", ".join(map(str, sorted({load.load_class for load in by_name.values()})))
            known = f"The loads' classes are: {classes}." if by_name else "The feeder has no loads."
            raise InputError(f"{where}: no load has class {group.load_class}. {known}")
        return names
    names = []
    for written in group.loads:
        pattern = load_name(written)
        found = (
            [pattern] if pattern in by_name else list(filter(re.compile(translate(pattern)).match, by_name))
        )
        if not found:
            raise InputError(
                f'{where}: no load matches "{written}"; {_loads_are(by_name)}.{did_you_mean(pattern, by_name)}'
            )
        names += found
    return list(dict.fromkeys(names))


def _group_notes(number: int, unmetered: Sequence[FeederLoad]) -> Iterator[str]:
    key = f"load.group {number}"
    if not unmetered:
        yield f"{key}: each of its loads has a meter, so its profile is not used."
    if fixed := [load.name for load in unmetered if load.is_fixed]:
        yield f"{key}: its profile does not reach {listed(fixed)}, with status=fixed in the scripts."
    if empty := [load.name for load in unmetered if load.kw == 0]:
        yield f"{key}: the scripts give 0 kW to {listed(empty)}, so its profile leaves that at 0."
