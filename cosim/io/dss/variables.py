"""The `var @name=value` variables of a script. They are filled in here, so the engine never sees one."""

import re

from cosim.errors import InputError
from cosim.io.dss.tokens import Parameter, enclose
from cosim.io.limits import MAX_FILE_BYTES

_NAME = re.compile(r"[^^]*(?=\^)|[^.]*")  # a caret ends the name; failing that, a dot
_IN_ARRAY = re.compile(r"""(?<![^ \t,=|"'(\[{])@[^ \t,=|"')\]}]+""")
_ENGINE_VARIABLE = re.compile(r"@(result|last(export|show|plot|redirect|compile)?file)\b", re.IGNORECASE)


class Variables:
    """The variables defined since the last `clear`."""

    def __init__(self) -> None:
        self._values: dict[str, str] = {}
        self._added = 0

    def define(self, parameters: list[Parameter]) -> None:
        """Carry out a `var` command. Variables inside a value are looked up when that value is used."""
        for name, value, _ in parameters:
            if name and not name.startswith("@"):
                raise InputError(f'a variable\'s name starts with "@". Write "@{name}".')
            if name:
                self._values[name.lower()] = self.lookup(value)

    def lookup(self, token: str) -> str:
        """`token` with a leading variable replaced, as in `@bus.1.2`. An unknown one stays as it is."""
        name = _NAME.match(token) if token.startswith("@") else None
        value = self._values.get(name[0].lower()) if name else None
        if name is None or value is None:
            return token
        self._added += len(value)
        if self._added > MAX_FILE_BYTES:
            raise InputError(f"the variables add more than {MAX_FILE_BYTES // 2**20} MB. Use fewer of them.")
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
