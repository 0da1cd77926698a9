"""Writes docs/scenario.md from the schema: python -m tests.scenario_page"""

from pathlib import Path
from typing import Literal, get_args, get_origin

import tomli_w

from cosim.io.series.profile_file import ProfileFile
from cosim.scenario.explain import section_in, sections
from cosim.scenario.schema import Spec

PAGE = Path(__file__).parents[1] / "docs" / "scenario.md"
OPENING = """# Scenario

<!-- Generated from cosim/scenario/schema.py by: python -m tests.scenario_page -->

A TOML file. It needs only `format = 1` and `[feeder]`. Paths are relative to the file; write Windows paths in single
quotes. A bus may be a bare number. A profile is a list with one number a step, or a [file](#a-profile-file).
"""


def _table(title, model):
    lines = [f"## {title}", "", model.__doc__, "", "| Key | Default | Meaning |", "|---|---|---|"]
    for key, field in model.model_fields.items():
        if not section_in(field.annotation):
            unset = field.is_required() or field.default in (None, "", {})
            default = "required" * field.is_required() if unset else f"`{_toml(field.default)}`"
            choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
            meaning = field.description + (
                f" One of {', '.join(f'`{_toml(c)}`' for c in choices)}." if choices else ""
            )
            lines.append(f"| `{field.alias or key}` | {default} | {meaning} |")
    return "\n".join(lines) + "\n"


def _toml(value):
    return str(value) if isinstance(value, list) else tomli_w.dumps({"x": value})[4:].strip()


def reference():
    tables, parts = dict(sections(Spec)), [OPENING]
    for name, model in list(tables.items())[1:]:
        outer, _, key = name.rpartition(".")
        repeats = get_origin(tables[outer].model_fields[key].annotation) is list
        parts.append(_table(f"`[[{name}]]`" if repeats else f"`[{name}]`", model))
    return "\n".join([*parts, _table("A profile file", ProfileFile)])


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
