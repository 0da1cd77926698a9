"""Checks across a scenario's tables that need no feeder."""

import math
from collections import Counter
from collections.abc import Iterator

from cosim.errors import InputError, did_you_mean
from cosim.scenario.schema import Spec
from cosim.tariff.section import URDB_NEEDS_START
from cosim.upgrades.offer import OTHER_OPTIONS


def check(spec: Spec, label: str) -> None:
    """Raise an `InputError` for the first fault of `spec`, which messages call `label`."""
    if fault := next(_faults(spec), None):
        raise InputError(f"{label}: {fault}")


def _faults(spec: Spec) -> Iterator[str]:
    lengths = spec.lengths()
    if len(set(lengths.values())) > 1:
        found = "; ".join(f"{key} has {count:,}" for key, count in lengths.items())
        hint = "" if spec.time.start else " With a `start` under [time], dated files are cut to the study."
        yield f"the profiles differ in length: {found}. Each needs one value for every step.{hint}"
    names = Counter(installed.name.casefold() for installed in spec.scheduled)
    for name, count in names.items():
        if count > 1:
            yield f'{count} units or plants are named "{name}". Give each its own name.'
    for link in spec.roads.link:
        if link.traffic is not None and link.traffic not in spec.roads.traffic:
            hint = did_you_mean(link.traffic, spec.roads.traffic) or " Add it under [roads.traffic]."
            yield f'the road from "{link.start}" to "{link.to}" has the unknown traffic "{link.traffic}".{hint}'
    if spec.tariff.urdb is not None and spec.time.start is None:
        yield URDB_NEEDS_START
    yield from _day_faults(spec)
    yield from _upgrade_faults(spec)


def _upgrade_faults(spec: Spec) -> Iterator[str]:
    names = Counter(offer.name.casefold() for offer in spec.upgrade)
    for name, count in names.items():
        if name in OTHER_OPTIONS:
            yield f'upgrade "{name}": `compare` has an option of that name already. Give it another name.'
        if count > 1:
            yield f'{count} upgrades are named "{name}". Give each its own name.'


def _day_faults(spec: Spec) -> Iterator[str]:
    days = spec.steps / spec.day_steps
    weights = spec.days.weights
    if weights is not None:
        if len(weights) != days:
            yield f"days: there are {len(weights)} weights, but the profiles hold {days:g} days. Give one a day."
        if not any(abs(sum(weights) / total - 1) < 1e-3 for total in (1, 365, 366)):
            yield f"days: the weights sum to {sum(weights):g}. They must sum to 365 (days) or to 1 (shares)."
    if spec.uncertainty is not None and days > 1:
        yield f"uncertainty: days are drawn around one day, but the profiles hold {days:g}."
    if spec.hold_share and spec.search.offset_tolerance:
        yield (
            "uncertainty: hold_share counts the days with no step out of band, which search.offset_tolerance "
            "would spend to save money. Leave out one of the two."
        )
    opened = spec.switches.open if spec.switches else None
    if opened is not None and len(opened) not in (1, math.ceil(days)):
        yield f"switches: open has {len(opened)} lists for {days:g} days. Give one, or one a day."
