"""Writes docs/scenario.md from the schema: python -m tests.scenario_page"""

import ast
import inspect
from itertools import pairwise
from pathlib import Path
from typing import Literal, get_args, get_origin

import tomli_w

from cosim.devices.pv import Pv
from cosim.io.fields import Section
from cosim.io.series.meters import MeterFile
from cosim.io.series.profile_file import ProfileFile
from cosim.io.weather.plant import WeatherFile
from cosim.scenario.explain import section_in, sections
from cosim.scenario.schema import Spec

PAGE = Path(__file__).parents[1] / "docs" / "scenario.md"
OPENING = """# Scenario

<!-- Generated from cosim/scenario/schema.py by: python -m tests.scenario_page -->

A TOML file. It needs only `format = 1` and `[feeder]`. Paths are relative to the file; write Windows paths in single
quotes. A bus may be a bare number. A profile is a list with one number a step, or a [file](#a-profile-file).
`load.meters` may name a [meter file](#a-meter-file), and a plant's `weather` names a [weather file](#a-weather-file).
"""
FILE_TABLES = {"A profile file": ProfileFile, "A meter file": MeterFile, "A weather file": WeatherFile}
# Becomes the plant's `profile` as the scenario is loaded, so the schema doesn't hold it.
WEATHER_ROW = "| `weather` |  | A [weather file](#a-weather-file), in place of `profile`. |"


def _docstrings(model):
    """By key: the string under its line, in `model` or else in the nearest base that has the key."""
    found = {}
    for base in reversed(model.__mro__):
        if issubclass(base, Section):
            (definition,) = ast.parse(inspect.getsource(base)).body
            for line, below in pairwise(definition.body):
                if isinstance(line, ast.AnnAssign) and isinstance(below, ast.Expr):
                    found[line.target.id] = inspect.cleandoc(below.value.value)
    return found


def _table(title, model):
    meanings = _docstrings(model)
    lines = [f"## {title}", "", model.__doc__, "", "| Key | Default | Meaning |", "|---|---|---|"]
    for key, field in model.model_fields.items():
        if not section_in(field.annotation):
            unset = field.is_required() or field.default in (None, "", {})
            default = "required" * field.is_required() if unset else f"`{_toml(field.default)}`"
            choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
            meaning = meanings[key] + (
                f" One of {', '.join(f'`{_toml(c)}`' for c in choices)}." if choices else ""
            )
            lines.append(f"| `{field.alias or key}` | {default} | {meaning} |")
            if model is Pv and key == "profile":
                lines.append(WEATHER_ROW)
    return "\n".join(lines) + "\n"


def _toml(value):
    return str(value) if isinstance(value, list) else tomli_w.dumps({"x": value})[4:].strip()


def reference():
    tables, parts = dict(sections(Spec)), [OPENING]
    for name, model in list(tables.items())[1:]:
        outer, _, key = name.rpartition(".")
        repeats = get_origin(tables[outer].model_fields[key].annotation) is list
        parts.append(_table(f"`[[{name}]]`" if repeats else f"`[{name}]`", model))
    return "\n".join([*parts, *(_table(title, model) for title, model in FILE_TABLES.items())])


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
