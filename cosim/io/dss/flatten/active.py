"""The element that `~` continues, followed through a script as OpenDSS follows it.

OpenDSS keeps an active class, and a position in each class's list of elements. `~` edits whatever is there.
A command that looks an element up leaves the position on it, and one that runs through a list leaves it on
the last. Reports do so too, and since they are not run, their effect is repeated here.
"""

from collections import defaultdict
from typing import NamedTuple

from cosim.io.dss.words import CLASSES

ANY = "*"  # in place of a name: every element, or the one at the engine's own position
# Classes that have elements before a script defines any.
_BUILT_IN = ("loadshape", "growthshape", "spectrum", "tcc_curve")
# These add or drop elements by rules of their own.
_REBUILDING = ("reduce", "remove", "reconductor")
# The engine lists the classes of general data, such as line codes and shapes, before those of the circuit.
_GENERAL_CLASSES = CLASSES[: CLASSES.index("line")]


class ElementName(NamedTuple):
    """An element's class, in lower case, and its name as written."""

    kind: str
    name: str

    @property
    def full_name(self) -> str:
        return f"{self.kind}.{self.name}"


class ActiveElement:
    """The active element of one circuit. Its class and name are empty before the first element."""

    def __init__(self) -> None:
        self.kind = ""
        self.name = ""
        self.default_kind = ""  # of a name that is written without its class
        self.lost_at = ""  # the command after which the element is not known
        self._defined: defaultdict[str, dict[str, None]] = defaultdict(dict)  # ordered sets
        self._touched: ElementName | None = None  # the last element reached, if not the active one

    @property
    def element(self) -> ElementName:
        return ElementName(self.kind, self.name)

    def define(self, kind: str, name: str) -> None:
        """Follow a `new`."""
        self._defined[kind][name.lower()] = None
        self.select(kind, name)

    def select(self, kind: str, name: str) -> None:
        """Follow a command that looks an element up, whether or not there is one of that name."""
        if name.lower() in self._defined[kind] or kind in _BUILT_IN:
            self._touched = None
        elif self._touched is None:
            self._touched = self.element
        if kind != self.kind:
            self.kind = kind
            self.default_kind = kind
        self.name = name
        self.lost_at = ""

    def select_last(self, kind: str) -> None:
        """Follow a command that runs through a class and leaves it the active one."""
        self.select(kind, self._last(kind))

    def select_touched(self) -> bool:
        """Follow a line such as `kw=5`, which goes to the last element reached. True if `~` would not."""
        if self._touched is None:
            return False
        self.select(self._touched.kind, self._touched.name)
        return True

    def set_default_kind(self, kind: str) -> None:
        """Follow a `set class=`, which leaves the active element as it is."""
        self.default_kind = kind

    def follow_like(self, name: str) -> None:
        """OpenDSS looks up the element that `like` copies, so the next `~` edits that one."""
        self.name = name

    def is_defined(self) -> bool:
        """Whether the script has defined the active element, rather than mistyped its name."""
        return self.name.lower() in self._defined[self.kind]

    def class_is_empty(self) -> bool:
        """Whether the active class has no element that a `~` could reach."""
        return not self._defined[self.kind] and self.kind not in _BUILT_IN

    def switch(self, kind: str, name: str) -> None:
        """Follow `enable` or `disable`, which pass over what is no part of the circuit."""
        if kind == "circuit" or kind in _GENERAL_CLASSES:
            return
        if name == ANY:
            self._run_through(kind)
        else:
            self.select(kind, name)

    def follow(self, verb: str, first: str = "", second: str = "") -> None:
        """Follow a command that is not meant to select an element, given its first two arguments."""
        first = first.lower()
        second = second.lower()
        resets_meters = verb == "reset" and (not first or first.startswith("me"))
        if verb in ("sample", "capacity") or resets_meters:
            self._run_through("pvsystem", "storage")
        elif verb in _REBUILDING:
            self.lost_at = verb
        elif verb == "?":
            element, _, _property = first.rpartition(".")
            self._select_written(element)
        elif verb == "dump" and "." in first:
            self._select_written(first)
        elif verb == "visualize":
            kind, _, name = second.partition(".")
            self._look_up(kind, name)
        elif verb == "save" and first and "circuit".startswith(first) and self.default_kind:
            self.select_last(self.default_kind)
            self._touched = ElementName("vsource", "source")
        elif verb == "save" and first:
            self._run_through(first)
        elif verb in ("show", "export") and first:
            self._report(verb, first, second)

    def _report(self, verb: str, report: str, subject: str) -> None:
        shows_loops = verb == "show" and report.startswith("loo")
        exports_profile = verb == "export" and report.startswith("pro")
        if verb == "show" and "elements".startswith(report) and subject in CLASSES:
            self.select_last(subject)
        elif "monitors".startswith(report) and report != "m":  # which is meters
            self._look_up("monitor", subject)
        elif verb == "show" and "zone".startswith(report):
            self._look_up("energymeter", subject)
        elif shows_loops or exports_profile:
            self._run_through("energymeter")
            if self._defined["energymeter"]:
                self._touched = ElementName("energymeter", self._last("energymeter"))

    def _select_written(self, element: str) -> None:
        kind, dot, name = element.partition(".")
        if not dot:
            kind = self.default_kind
            name = element
        if kind in CLASSES and name:
            self.select(kind, self._last(kind) if name == ANY else name)

    def _look_up(self, kind: str, name: str) -> None:
        if kind == self.kind and name in self._defined[kind]:
            self.name = name

    def _run_through(self, *kinds: str) -> None:
        if self.kind in kinds:
            self.name = self._last(self.kind)

    def _last(self, kind: str) -> str:
        return next(reversed(self._defined[kind]), ANY)
