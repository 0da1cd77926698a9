"""The wear of a battery: rainflow counting (ASTM E1049), and Miner's rule.

    share of the cycle life used = sum over the cycles of count / cycles to the end of life at that depth

A depth is a swing in the state of charge, from 0 to 1.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, NamedTuple

import numpy as np
import rainflow
from pydantic import PlainValidator

from cosim.io.fields import LARGEST, is_number
from cosim_controllers.arrays import Floats

_FORMS = "must be a number of full cycles, or [depth, cycles] pairs such as [[0.5, 12000], [0.8, 6000]]"


class Cycles(NamedTuple):
    """A rainflow count."""

    depth: Floats
    number: Floats  # at each depth

    @property
    def full(self) -> float:
        """The number of cycles of depth 1 that move as much energy."""
        return float(self.depth @ self.number)


class Ageing(NamedTuple):
    """How long a battery lasts, as it is run."""

    cycles_per_year: float  # in full cycles
    calendar_life_years: float
    cycle_life_years: float  # infinite if cycling does not wear it

    @property
    def life_years(self) -> float:
        return min(self.calendar_life_years, self.cycle_life_years)


def count_cycles(values: Floats) -> Cycles:
    """The ranges in the series `values`, from the smallest up. One that does not close counts as a half."""
    counted = [pair for pair in rainflow.count_cycles(values.tolist()) if pair[0] > 0]
    return Cycles(*np.array(counted, float).reshape(-1, 2).T)


def repeating_cycles(soc: Floats) -> Cycles:
    """The cycles in each repeat of the states of charge `soc`. Counted from the highest, they all close."""
    highest = int(soc.argmax())
    return count_cycles(np.concatenate([soc[highest:], soc[: highest + 1]]))


def yearly_cycles(spans: Sequence[Floats], repeats: Sequence[float]) -> Cycles:
    """A year's cycles, where the states of charge of each of `spans` come as often in it as `repeats` says."""
    counts = [repeating_cycles(soc) for soc in spans]
    return Cycles(
        np.concatenate([count.depth for count in counts]),
        np.concatenate([count.number * times for count, times in zip(counts, repeats, strict=True)]),
    )


def life_used(cycles: Cycles, cycle_life: float | list[list[float]]) -> float:
    """The share of a battery's cycle life that `cycles` take.

    Args:
        cycle_life: Full cycles, or [depth, cycles] pairs by rising depth. Between two pairs the life follows a
            power law. Beyond them, and for a single number, a cycle wears in proportion to its depth.
    """
    depths, lives = np.array(cycle_life if isinstance(cycle_life, list) else [[1.0, cycle_life]]).T
    full_cycles = np.exp(np.interp(np.log(cycles.depth), np.log(depths), np.log(depths * lives)))
    return float(cycles.number @ (cycles.depth / full_cycles))


def _cycle_life(value: Any) -> float | list[list[float]]:
    if is_number(value):
        return _cycles(value)
    pairs = _pairs_of(value) if isinstance(value, Mapping) else value
    if not isinstance(pairs, list | tuple) or not pairs or not all(map(_is_pair, pairs)):
        raise ValueError(_FORMS)
    table = sorted([float(depth), _cycles(cycles)] for depth, cycles in pairs)
    for depth, _ in table:
        if not 0 < depth <= 1:
            raise ValueError(
                f"has a depth of {depth:g}. A depth is above 0 and at most 1: write 0.8 for 80 %"
            )
    for (shallow, more), (deep, fewer) in pairwise(table):
        if shallow == deep:
            raise ValueError(f"has the depth {deep:g} twice. Give each once")
        if fewer > more:
            raise ValueError(
                f"has more cycles at a depth of {deep:g} than at {shallow:g}. Deeper cycles wear more"
            )
    return table


def _pairs_of(table: Mapping[Any, Any]) -> list[list[Any]]:
    """Of `{ "0.8" = 6000 }`. Without the quotes, TOML reads that as `{ 0 = { 8 = 6000 } }`."""
    flat: dict[Any, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}.{decimals}": cycles for decimals, cycles in value.items()}
        else:
            flat[key] = value
    try:
        return [[float(depth), cycles] for depth, cycles in flat.items()]
    except ValueError:
        raise ValueError(_FORMS) from None


def _is_pair(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) == 2 and all(map(is_number, value))


def _cycles(value: float) -> float:
    if not 1 <= value < LARGEST:
        raise ValueError(f"must be at least 1 cycle, not {value:g}")
    return float(value)


CycleLife = Annotated[float | list[list[float]], PlainValidator(_cycle_life)]
