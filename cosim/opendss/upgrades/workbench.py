"""Tries upgrades in an engine that already holds the feeder, which spares a survey and often a new build.

Added elements are taken back by disabling them, and edits of a few plain properties by writing the old value.
Anything else stays, and the caller builds the feeder again.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from cosim.io.dss.tokens import enclose, split
from cosim.opendss.circuit import Circuit
from cosim.opendss.engine import Dss, ask, built
from cosim.opendss.ratings import Ratings, read_ratings
from cosim.opendss.simulator import Simulator
from cosim_controllers.arrays import Floats

# Properties whose old value restores the element as it was.
_RESTORABLE = {"bus1", "bus2", "vreg", "onsetting", "offsetting", "voltoverride", "type"}
_RATING_KEYS = {"normamps", "normhkva"}
_RENUMBERING = {"makebuslist", "init"}  # a work that needs these needs them again when it is taken back
_HARMLESS = {"setkvbase", "setbusxy"}


@contextmanager
def workbench(circuit: Circuit, commands: Sequence[str] = ()) -> Iterator["Workbench"]:
    """A run of `circuit` in an engine of its own, with the `commands` of some works built for good."""
    with built(circuit.network.runnable) as dss:
        circuit.write_files(Path(dss.Basic.DataPath()))
        yield Workbench(dss, circuit, commands)


def rerated(commands: Sequence[str]) -> list[str]:
    """The full names of the branches to which `commands` give a new rating."""
    edits = (split(command) for command in commands if any(key in command for key in _RATING_KEYS))
    return [
        element.value.lower()
        for verb, element, *keys in edits
        if verb.value == "edit" and _RATING_KEYS & {key.name for key in keys}
    ]


class Workbench(Simulator):
    """A simulator that takes works. It reads the voltages of the circuit's own network, and no new bus."""

    def __init__(self, dss: Dss, circuit: Circuit, commands: Sequence[str]) -> None:
        super().__init__(dss, circuit, None)
        self._rewire(commands)
        self._rerated = rerated(commands)
        self._ratings: Ratings | None = None
        self._undoing: list[str] | None = []
        self._tried = 0
        self._stateful: set[str] | None = None

    @property
    def has_state(self) -> bool:
        """Whether a step can leave taps, capacitors or charges to the next."""
        return bool(self._know_stateful())

    def try_out(self, commands: Sequence[str]) -> None:
        """Build one more work, until `take_back`."""
        self._tried += 1
        self._know_stateful()
        commands = _renamed(commands, f"_{self._tried}")
        self._undoing = self._undoing_of(commands)
        self._rewire(commands)
        if branches := rerated(commands):
            self._rerated += branches
            self._ratings = None

    def take_back(self) -> bool:
        """Remove the latest work. False if that cannot be done, and the run is then good for nothing more."""
        if self._undoing is None:
            return False
        self._rewire(self._undoing)
        self._undoing = []
        return True

    def solve_from(self, step: int, state: Sequence[str]) -> None:
        """Solve `step` out of turn. `state` is what `feeder_state` gave before it, perhaps with other works."""
        stateful = self._know_stateful()
        self._write([command for command in state if _element_of(command) in stateful])
        self._write([self.circuit.clock(step)])
        self.step = step
        self._read_charges()
        self.advance()

    def loading_by_branch(self) -> tuple[list[str], Floats]:
        """The rated branches, and each one's highest current over the rating that it now has."""
        if self._ratings is None:
            self._ratings = self._present_ratings()
        ratings = self._ratings
        if not ratings.conductors:
            return [], np.zeros(0)
        return ratings.branches, ratings.loading(self._branch_currents(), self.season())

    def loss_kw_by_element(self) -> dict[str, float]:
        """By full names in lower case. That of a load or a plant is its power."""
        names = [name.lower() for name in self.dss.Circuit.AllElementNames()]
        return dict(zip(names, self.dss.Circuit.AllElementLosses().view(complex).real.tolist(), strict=True))

    def held_back_kw(self) -> float:
        """What the inverters of the scenario's plants curtail of their own accord."""
        total_kw = 0.0
        for element, plant in self.circuit.plants.items():
            offered_kw = self._own_kw[element].item(self.step - 1)
            due_kw, _ = plant.inverter.output(offered_kw, self.plant_voltage_pu(element))
            if due_kw < offered_kw:
                given_kw, _ = self._injected(element)
                total_kw += max(offered_kw - given_kw, 0.0)
        return total_kw

    def _know_stateful(self) -> set[str]:
        """The elements that have a state, apart from those that are only tried out."""
        if self._stateful is None:
            self._stateful = set(map(_element_of, self.feeder_state()))
        return self._stateful

    def _present_ratings(self) -> Ratings:
        ratings = self.circuit.network.ratings
        if not self._rerated:
            return ratings
        changed = set(self._rerated)
        kept = [conductor for conductor in ratings.conductors if conductor.branch not in changed]
        new = read_ratings(self.dss, self._rerated, default_amps_are_meant=True)
        return replace(ratings, conductors=(*kept, *new.conductors))

    def _undoing_of(self, commands: Sequence[str]) -> list[str] | None:
        undoing = []
        renumbering = []
        for command in commands:
            if command.startswith("new "):
                undoing.append(f"disable {enclose(_element_of(command))}")
                continue
            verb, *parameters = split(command)
            if verb.value == "edit" and {key.name for key in parameters[1:]} <= _RESTORABLE:
                element, *keys = parameters
                values = [f"{key.name}={enclose(ask(self.dss, element.value, key.name))}" for key in keys]
                undoing.append(f"edit {enclose(element.value)} {' '.join(values)}")
            elif verb.value in _RENUMBERING:
                renumbering.append(command)
            elif verb.value not in _HARMLESS and command not in self.circuit.network.setup:
                return None
        return [*reversed(undoing), *renumbering]


def _element_of(command: str) -> str:
    """Only a name in quotes needs the slow parser."""
    _verb, element, *_ = command.split(maxsplit=2)
    return (element if element[0].isalpha() else split(command)[1].value).lower()


def _renamed(commands: Sequence[str], suffix: str) -> Sequence[str]:
    """With `suffix` on the names of new elements, since a disabled one of an earlier try keeps its name."""
    names = {_element_of(command).partition(".")[2] for command in commands if command.startswith("new ")}
    if not names:
        return commands
    pattern = re.compile(rf"(?<![\w-])({'|'.join(map(re.escape, names))})(?![\w-])")
    return [pattern.sub(rf"\g<1>{suffix}", command) for command in commands]
