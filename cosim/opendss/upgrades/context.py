"""What every kind of upgrade needs to know of the feeder that it is built on."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count

from cosim.io.dss.tokens import enclose
from cosim.opendss.engine import built, elements
from cosim.opendss.network import UPGRADE_PREFIX, Network
from cosim.opendss.survey.no_load import REGULATING_CONTROLS
from cosim.scenario.schema import Spec

CONTROL_VOLTS = 120  # what a new control reads at 1 pu
_ITERATION_LIMITS = ("set maxiterations=", "set maxcontroliter=")
_PLAIN_NAME = re.compile(r"[a-z0-9][a-z0-9_-]*")


@dataclass(frozen=True)
class UpgradeContext:
    """A scenario and its feeder as it is today."""

    spec: Spec
    network: Network
    bands: Mapping[str, tuple[float, float]]  # the lowest and highest allowed pu of each monitored bus

    def band_at(self, bus: str) -> tuple[float, float]:
        """The lowest and highest allowed voltage, in pu. A bus that is not monitored has the feeder's band."""
        return self.bands.get(bus, (self.spec.feeder.v_min, self.spec.feeder.v_max))

    def new_name(self, role: str, place: str) -> str:
        """A name that the feeder does not use, for a new element or bus at the bus or element named `place`."""
        if not _PLAIN_NAME.fullmatch(place):
            place = f"_{place.encode().hex()}"
        return f"{self._prefix}_{role}_{place}"

    @cached_property
    def _prefix(self) -> str:
        """A feeder that came out of an earlier result has upgrades already."""
        script = "\n".join(self.network.script.commands).lower()
        prefixes = (f"{UPGRADE_PREFIX}{number if number > 1 else ''}" for number in count(1))
        return next(prefix for prefix in prefixes if f"{prefix}_" not in script)

    @cached_property
    def control_commands(self) -> tuple[str, ...]:
        """Those that let a new control act and settle. Where the script turns controls off, its own stay off."""
        limits = tuple(command for command in self.network.setup if command.startswith(_ITERATION_LIMITS))
        if self.network.controls_act:
            return limits
        with built(self.network.runnable) as dss:
            own = [name for kind in (*REGULATING_CONTROLS, "swtcontrol") for name in elements(dss, kind)]
        own += self.network.protection.devices
        return (*(f"disable {enclose(name)}" for name in own), "set controlmode=static", *limits)


def terminal(bus: str, nodes: Sequence[int]) -> str:
    """A bus with its nodes, as one token of a command."""
    return enclose(".".join([bus, *map(str, nodes)]))
