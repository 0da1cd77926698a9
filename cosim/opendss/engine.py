"""An OpenDSS engine of one's own, with a feeder freshly built in it.

Every run builds its circuit again. That is the one sure way to put taps, capacitors, controls and the solver's
first guess back where they began, and it makes a run equal to its replay script in a new engine.
"""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import opendssdirect
from opendssdirect.OpenDSSDirect import OpenDSSDirect

from cosim.errors import InputError
from cosim.io.dss.script import Script
from cosim.io.dss.tokens import enclose

Dss = Any
EngineError = opendssdirect.DSSException

# The engine's numbers for two of its errors.
REDEFINED = 266
CONTROLS_UNSETTLED = 485

# The engine's solver options: build the matrix anew at every change, or change it in place and keep its pivots.
REBUILD = 0
UPDATE_IN_PLACE = 3

# opendssdirect never frees an engine, so each is used again.
_spare: list[Dss] = []


def version() -> str:
    """The engine's name and version, without its revision."""
    return str(opendssdirect.Basic.Version().split(" revision")[0])


def _new_engine() -> Dss:
    opendssdirect.Basic.AllowChangeDir(False)
    context = opendssdirect.NewContext()._api_util
    # They serve an interface that is not used here, and would read every bus's name whenever a truck moves.
    context.unregister_callbacks()
    dss = OpenDSSDirect(context, prefer_lists=False)
    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    dss.Basic.AllowDOScmd(False)
    dss.Basic.AllowForms(False)
    return dss


def reason(error: Exception) -> str:
    """An engine error's text, on one line and without its full stop."""
    return " ".join(str(error.args[-1]).split()).rstrip(".")


@contextmanager
def built(script: Script) -> Iterator[Dss]:
    """An engine that has run `script`, and whose only folder is a temporary one.

    Raises:
        InputError: The engine refuses a command, of the script or of the caller.
    """
    try:
        dss = _spare.pop()
    except IndexError:
        dss = _new_engine()
    with tempfile.TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True) as folder:
        for name, content in script.engine_files.items():
            (Path(folder) / name).write_bytes(content)
        try:
            dss.Basic.DataPath(folder)
            _run(dss, script, folder)
            yield dss
        except EngineError as error:
            raise InputError(
                f"{script.sources[0].name}: OpenDSS cannot run this circuit: {reason(error)}."
            ) from None
        finally:
            dss.Text.Command("clear")
            _spare.append(dss)


def _run(dss: Dss, script: Script, folder: str) -> None:
    command = dss.Text.Command
    for line, origin in zip(script.commands_in(Path(folder).as_posix()), script.origins, strict=True):
        try:
            command(line)
        except EngineError as error:
            # Stock OpenDSS warns of these two and carries on. The study solves again, with wider limits.
            number, *_ = error.args
            if number not in (REDEFINED, CONTROLS_UNSETTLED):
                raise InputError(f"{origin}: OpenDSS says: {reason(error)}.") from None


def solve_in_place(dss: Dss) -> None:
    """Solve as `solve` does, to rounding, with one rebuild of the admittance matrix at most.

    Stock OpenDSS rebuilds it whenever a tap or a capacitor moves. The first rebuild of a step also gives each
    load its present admittance, on which the solution depends within its tolerance. So that one stays, and later
    moves change only their own entries. No control may act but those of transformers and capacitors.
    """
    matrix = dss.YMatrix
    if not matrix.SystemYChanged():
        # An element that has been edited is not updated in place, so the first to move brings on the rebuild.
        _edit_to_same_state(dss)
        matrix.SystemYChanged(False)
    matrix.SolverOptions(UPDATE_IN_PLACE)
    try:
        dss.Solution.Solve()
    finally:
        matrix.SolverOptions(REBUILD)


def _edit_to_same_state(dss: Dss) -> None:
    for _ in each(dss.RegControls):
        dss.Transformers.Name(dss.RegControls.Transformer())
        dss.Transformers.Tap(dss.Transformers.Tap())
    for _ in each(dss.CapControls):
        dss.Capacitors.Name(dss.CapControls.Capacitor())
        dss.Capacitors.States(dss.Capacitors.States())


def each(collection: Any) -> Iterator[str]:
    """Make each enabled element of an engine's collection the active one, and give its name."""
    more = collection.First()
    while more:
        yield collection.Name()
        more = collection.Next()


def ask(dss: Dss, element: str, name: str) -> str:
    """A property of `element`, such as "line.a", as the engine writes it. The element becomes active."""
    dss.Text.Command(f"? {enclose(f'{element}.{name}')}")
    return str(dss.Text.Result())


def ask_numbers(dss: Dss, element: str, name: str) -> list[float]:
    """A property that is an array of numbers."""
    return [float(word) for word in re.findall(r"[^\s,\[\]()]+", ask(dss, element, name))]


def option(dss: Dss, name: str) -> str:
    """The value of an option of `set`, in lower case."""
    dss.Text.Command(f"get {name}")
    return str(dss.Text.Result()).lower()


def elements(dss: Dss, kind: str, disabled_too: bool = False) -> Iterator[str]:
    """Make each circuit element of a class the active one, and give its full name in lower case."""
    dss.Circuit.SetActiveClass(kind)
    if not dss.ActiveClass.Count():
        return
    for name in dss.ActiveClass.AllNames():
        dss.Circuit.SetActiveElement(f"{kind}.{name}")
        if disabled_too or dss.CktElement.Enabled():
            yield f"{kind}.{name}".lower()
