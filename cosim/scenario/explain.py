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


def section_in(annotation: Any) -> type[BaseModel] | None:
    """The table that a key holds, if it holds one or a list of them."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_in, get_args(annotation))), None)


def sections(model: type[BaseModel], path: str = "") -> Iterator[tuple[str, type[BaseModel]]]:
    """Every table under `model`, by its dotted name."""
    yield path, model
    for key, field in model.model_fields.items():
        if inner := section_in(field.annotation):
            yield from sections(inner, f"{path}.{key}".lstrip("."))


def keys_of(model: type[BaseModel]) -> list[str]:
    return [field.alias or key for key, field in model.model_fields.items()]


def explain(error: ValidationError, model: type[BaseModel], data: Mapping[str, Any]) -> str:
    """The first few faults. Unknown keys come first, since a typo also leaves a key missing."""
    faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    if faults[0]["type"] == "extra_forbidden":
        faults = [fault for fault in faults if fault["type"] != "missing"]
    return "\n".join(_explain(fault, model, data) for fault in faults[:5])


def _explain(fault: Any, model: type[BaseModel], data: Mapping[str, Any]) -> str:
    *outer, key = fault["loc"] or ("",)
    place = _place(outer, data)
    if fault["type"] == "extra_forbidden":
        tables = dict(sections(model))
        own = tables[".".join(part for part in outer if isinstance(part, str))]
        homes = [name for name, table in tables.items() if name and key in keys_of(table)]
        hint = (
            did_you_mean(str(key).lower(), keys_of(own)) or f" The keys here are: {', '.join(keys_of(own))}."
        )
        return f'{place}unknown key "{key}".' + (
            f" It belongs under [{homes[0]}]." if len(homes) == 1 else hint
        )
    if fault["type"] == "missing":
        return f'{place}"{key}" is missing.' + (" Start the file with: format = 1" if key == "format" else "")
    place = _place(fault["loc"], data)
    if fault["type"] == "value_error":
        return f"{place}{fault['ctx']['error']}."
    rule = _KINDS.get(fault["type"]) or fault["msg"].replace("Input should", "must")
    shown = "" if isinstance(fault["input"], dict | list) else f", not {str(fault['input'])[:60]!r}"
    return f"{place}{rule}{shown}."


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
