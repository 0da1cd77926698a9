"""The `var @name=value` variables of a script. They are filled in here, so the engine never sees one."""

import re

from cosim.errors import InputError
from cosim.io.dss.tokens import Parameter, enclose
from cosim.io.limits import MAX_FILE_BYTES, MEGABYTE

_NAME = re.compile(r"[^^]*(?=\^)|[^.]*")  # a caret ends the name; failing that, a dot
_IN_ARRAY = re.compile(r"""(?<![^ \t,=|"'(\[{])@[^ \t,=|"')\]}]+""")
_ENGINE_VARIABLE = re.compile(r"@(result|last(export|show|plot|redirect|compile)?file)\b", re.IGNORECASE)


class ScriptVariables:
    """The variables defined since the last `clear`."""

    def __init__(self) -> None:
        self._values: dict[str, str] = {}
        self._characters_added = 0

    def define(self, parameters: list[Parameter]) -> None:
        """Carry out a `var` command. Variables inside a value are looked up when that value is used."""
        for parameter in parameters:
            if not parameter.name:
                continue
            if not parameter.name.startswith("@"):
                raise InputError(f'a variable\'s name starts with "@". Write "@{parameter.name}".')
            self._values[parameter.name.lower()] = self.lookup(parameter.value)

    def lookup(self, token: str) -> str:
        """`token` with a leading variable replaced, as in `@bus.1.2`. An unknown one stays as it is."""
        name = _NAME.match(token) if token.startswith("@") else None
        if name is None or name[0].lower() not in self._values:
            return token
        value = self._values[name[0].lower()]
        self._characters_added += len(value)
        if self._characters_added > MAX_FILE_BYTES:
            raise InputError(
                f"the variables add more than {MAX_FILE_BYTES // MEGABYTE} MB. Use fewer of them."
            )
        return value + token[name.end() :]

    def fill(self, parameter: Parameter) -> Parameter:
        """A parameter with its variables replaced, also those in an array or a formula."""
        if "@" not in parameter.value:
            return parameter
        value = self.lookup(parameter.value)
        if value == parameter.value or re.search("[ \t,=]", value):
            value = _IN_ARRAY.sub(lambda match: enclose(self.lookup(match[0])), value)
        if left := _ENGINE_VARIABLE.search(value):
            raise InputError(f"{left[0]} holds the result of a command that isn't run. Write its value here.")
        return parameter._replace(value=value)

    def fill_all(self, parameters: list[Parameter]) -> list[Parameter]:
        """Each of `parameters` with its variables replaced."""
        return [self.fill(parameter) for parameter in parameters]
