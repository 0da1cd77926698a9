"""Every shipped example, frozen: python -m tests.reference_cases.cases [NAME ...] writes the folders anew.

A folder has the study to run (`case.toml`), its input (`input.toml`), and what it gave: the scenario with its
choices filled in, any schedule and the summary. Write one anew only when a result has been shown to be wrong.
"""

import json
import shutil
import sys
import tomllib
from pathlib import Path

import tomli_w

import cosim

FOLDER = Path(__file__).parent
NAMES = sorted(path.parent.name for path in FOLDER.glob("*/case.toml"))
NAMED_BY_THE_SCENARIO = ("scenario_meters.parquet", "centre_lines.geojson")
NOT_REPEATABLE = ("versions", "files")


def read_toml(name, file):
    return tomllib.loads((FOLDER / name / file).read_text(encoding="utf-8"))


def frozen_summary(name):
    return json.loads((FOLDER / name / "summary.json").read_text(encoding="utf-8"))


def run(name):
    case = read_toml(name, "case.toml")
    return getattr(cosim, case["study"])(FOLDER / name / "input.toml", **case.get("options", {}))


def freeze(name):
    result = run(name)
    for file in {"scenario.toml", "schedule.csv", *NAMED_BY_THE_SCENARIO} & set(result.summary["files"]):
        shutil.copyfile(result.folder / file, FOLDER / name / file)
    if "feeder" in result.summary["files"]:
        shutil.copytree(result.folder / "feeder", FOLDER / name / "feeder", dirs_exist_ok=True)
    scenario = FOLDER / name / "scenario.toml"
    scenario.write_text(compact(tomllib.loads(scenario.read_text(encoding="utf-8"))), encoding="utf-8")
    summary = {key: value for key, value in result.summary.items() if key not in NOT_REPEATABLE}
    del summary["search"]["seconds"]
    (FOLDER / name / "summary.json").write_text(json.dumps(summary, indent=1) + "\n", encoding="utf-8")


def compact(data):
    """TOML with each list on one line."""
    return tomli_w.dumps(data, indent=0).replace("[\n", "[").replace(",\n]", "]").replace(",\n", ", ")


if __name__ == "__main__":
    for each in sys.argv[1:] or NAMES:
        freeze(each)
