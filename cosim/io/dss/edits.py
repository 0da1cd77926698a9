"""What a flat script sets on each element of a class, for facts that the engine does not keep."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from cosim.io.dss.script import Script
from cosim.io.dss.tokens import Parameter, split
from cosim.io.dss.words import Words, resolve

_HEAD = re.compile(r"""(?P<verb>new|edit|batchedit)[ \t]+(?:object=)?["'(\[{]?(?P<kind>\w+)\.""", re.I)


class Edit(NamedTuple):
    """One command's effect on one element. Names are in lower case."""

    kind: str
    name: str
    settings: list[tuple[str, str]]  # each property's full name and its value, in the order written
    origin: str


def edits(script: Script, properties: Mapping[str, Words]) -> Iterator[Edit]:
    """Every `new`, `~`, `edit` and `batchedit` of some classes, in order, once for each element reached.

    Args:
        script: A flat script, in which `~` follows only `new`, `edit` or another `~`.
        properties: For each class of interest, its properties in the engine's order.
    """
    defined: dict[str, dict[str, None]] = {kind: {} for kind in properties}  # ordered sets
    kind = name = ""
    for command, origin in zip(script.commands, script.origins, strict=True):
        if command.startswith("~"):
            if name in defined.get(kind, ()):
                settings = _settings(split(command)[1:], properties[kind])
                yield Edit(kind, name, settings, origin)
                name = dict(settings).get("like", name).lower()
            continue
        head = _HEAD.match(command)
        kind = head["kind"].lower() if head else ""
        if not head or kind not in properties:
            continue
        verb = head["verb"].lower()
        _, element, *parameters = split(command)
        written = element.value.partition(".")[2]
        name = written.lower()
        if verb == "new":
            defined[kind][name] = None
        settings = _settings(parameters, properties[kind])
        for reached in _matching(written, defined[kind]) if verb == "batchedit" else [name]:
            if reached in defined[kind]:
                yield Edit(kind, reached, settings, origin)
        name = dict(settings).get("like", name).lower()  # OpenDSS continues the element that was copied


def _matching(pattern: str, names: Collection[str]) -> list[str]:
    try:
        return list(filter(re.compile(pattern, re.I).search, names))
    except re.error:  # the engine names a bad pattern when it runs the script
        return []


def _settings(parameters: list[Parameter], known: Words) -> list[tuple[str, str]]:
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
            settings.append((known[index], value))
    return settings
