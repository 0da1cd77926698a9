"""What a flat script sets on each element of a class, for facts that the engine does not keep."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from cosim.io.dss.script import Script
from cosim.io.dss.tokens import Parameter, split
from cosim.io.dss.words import Words, resolve

_HEAD = re.compile(r"""(?P<verb>new|edit|batchedit)[ \t]+(?:object=)?["'(\[{]?(?P<kind>\w+)\.""", re.I)


class PropertyValue(NamedTuple):
    """What a command sets one property to."""

    key: str  # the property's full name
    value: str


class Edit(NamedTuple):
    """One command's effect on one element. Names are in lower case."""

    kind: str
    name: str
    settings: list[PropertyValue]  # in the order written
    origin: str


def edits(script: Script, properties: Mapping[str, Words]) -> Iterator[Edit]:
    """Every `new`, `~`, `edit` and `batchedit` of some classes, in order, once for each element reached.

    Args:
        script: A flat script, in which `~` follows only `new`, `edit` or another `~`.
        properties: For each class of interest, its properties in the engine's order.
    """
    defined: dict[str, dict[str, None]] = {kind: {} for kind in properties}  # ordered sets
    kind = ""
    name = ""
    for command, origin in zip(script.commands, script.origins, strict=True):
        if command.startswith("~"):
            if name in defined.get(kind, ()):
                _, *parameters = split(command)
                settings = _settings(parameters, properties[kind])
                yield Edit(kind, name, settings, origin)
                name = _continued(name, settings)
            continue
        head = _HEAD.match(command)
        kind = head["kind"].lower() if head else ""
        if not head or kind not in properties:
            continue
        verb = head["verb"].lower()
        _, element, *parameters = split(command)
        _, _, written = element.value.partition(".")
        name = written.lower()
        if verb == "new":
            defined[kind][name] = None
        settings = _settings(parameters, properties[kind])
        targets = _matching(written, defined[kind]) if verb == "batchedit" else [name]
        for reached in targets:
            if reached in defined[kind]:
                yield Edit(kind, reached, settings, origin)
        name = _continued(name, settings)


def _continued(name: str, settings: list[PropertyValue]) -> str:
    """The element that a `~` edits next. After a `like`, OpenDSS continues the one that was copied."""
    return dict(settings).get("like", name).lower()


def _matching(pattern: str, names: Collection[str]) -> list[str]:
    try:
        return list(filter(re.compile(pattern, re.I).search, names))
    except re.error:  # the engine names a bad pattern when it runs the script
        return []


def _settings(parameters: list[Parameter], known: Words) -> list[PropertyValue]:
    settings = []
    index = -1
    for written, value, _ in parameters:
        if not written:  # a value alone belongs to the property after the last one set
            index += 1
        elif full_name := resolve(written, known):
            index = known.index(full_name)
        else:
            break
        if index < len(known):
            settings.append(PropertyValue(known[index], value))
    return settings
