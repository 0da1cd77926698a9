"""Turns the schema's complaints into messages that name the key and the remedy."""

from collections.abc import Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from cosim.errors import did_you_mean

_KINDS = {
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "string_type": "must be text in quotes",
    "bool_type": "must be true or false",
    "list_type": "must be a list (a table that can repeat takes double brackets, as in [[pv]])",
    "model_type": "must be a table, in single brackets",
    "finite_number": "must be a finite number",
}
_MOST_FAULTS = 5  # in one message
_MOST_CHARACTERS = 60  # of a wrong value that a message repeats


def section_in(annotation: Any) -> type[BaseModel] | None:
    """The table that a key holds, if it holds one or a list of them."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    for argument in get_args(annotation):
        if section := section_in(argument):
            return section
    return None


def sections(model: type[BaseModel], path: str = "") -> Iterator[tuple[str, type[BaseModel]]]:
    """Every table under `model`, by its dotted name."""
    yield path, model
    for key, field in model.model_fields.items():
        if inner := section_in(field.annotation):
            yield from sections(inner, f"{path}.{key}".lstrip("."))


def keys_of(model: type[BaseModel]) -> list[str]:
    """A table's keys, as a scenario writes them."""
    return [field.alias or key for key, field in model.model_fields.items() if not field.exclude]


def explain(error: ValidationError, model: type[BaseModel], data: Mapping[str, Any]) -> str:
    """The first few faults, one to a line. Unknown keys come first, since a typo also leaves a key missing.

    Args:
        error: What the validation raised.
        model: The table that was validated.
        data: What it was given, from which a list's entries get their names.
    """
    faults = error.errors()
    unknown_keys = [fault for fault in faults if fault["type"] == "extra_forbidden"]
    if unknown_keys:
        faults = unknown_keys + [
            fault for fault in faults if fault["type"] not in ("extra_forbidden", "missing")
        ]
    return "\n".join(_explain(fault, model, data) for fault in faults[:_MOST_FAULTS])


def _explain(fault: Any, model: type[BaseModel], data: Mapping[str, Any]) -> str:
    *outer, key = fault["loc"] or ("",)
    if fault["type"] == "extra_forbidden":
        return f'{_place(outer, data)}unknown key "{key}".{_hint_for_unknown(key, outer, model)}'
    if fault["type"] == "missing":
        hint = " Start the file with: format = 1" if key == "format" else ""
        return f'{_place(outer, data)}"{key}" is missing.{hint}'
    place = _place(fault["loc"], data)
    if fault["type"] == "value_error":
        return f"{place}{fault['ctx']['error']}."
    rule = _KINDS.get(fault["type"]) or fault["msg"].replace("Input should", "must")
    if isinstance(fault["input"], dict | list):
        return f"{place}{rule}."
    return f"{place}{rule}, not {str(fault['input'])[:_MOST_CHARACTERS]!r}."


def _hint_for_unknown(key: str | int, location: list[str | int], model: type[BaseModel]) -> str:
    """The one table that has `key`, else the nearest key of the table at `location`, else all of its keys."""
    tables = dict(sections(model))
    homes = [name for name, table in tables.items() if name and key in keys_of(table)]
    if len(homes) == 1:
        return f" It belongs under [{homes[0]}]."
    own_name = ".".join(part for part in location if isinstance(part, str))
    own_keys = keys_of(tables[own_name])
    return did_you_mean(str(key).lower(), own_keys) or f" The keys here are: {', '.join(own_keys)}."


def _place(location: Any, data: Any) -> str:
    """Such as `storage "truck": kw: `."""
    words: list[str] = []
    for part in location:
        if isinstance(part, int):
            data = data[part] if isinstance(data, list) and part < len(data) else None
            name = data.get("name") if isinstance(data, dict) else None
            words[-1] += f' "{name}"' if isinstance(name, str) and name.isprintable() else f" {part + 1}"
        else:
            data = data.get(part) if isinstance(data, dict) else None
            words.append(part)
    return "".join(f"{word}: " for word in words)
