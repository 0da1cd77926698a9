"""This checkout against another one, which COSIM_OTHER names. Each runs in turn, through the public API alone."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import cosim
from tests.cases import drafted, public_master

ROOT = Path(__file__).parents[2]
TURNS = 3
PROGRAM = """
import json, sys, time, cosim
found = []
for study, data, options in json.load(open(sys.argv[1])):
    scenario = cosim.build_scenario(data)
    cosim.dispatch(scenario, particles=2, iterations=1, workers=1)  # loads the kernels
    started = time.process_time()
    search = getattr(cosim, study)(scenario, workers=1, **options).summary["search"]
    found.append((time.process_time() - started) / search.get("sitings", 1))
print(json.dumps(found))
"""


def _works():
    """A plan's sizes are given, so that its time is that of its sitings and their replays."""
    # Without the keys at their defaults, some of which the other checkout may not know.
    truck = cosim.load_scenario("truck")._spec.model_dump(
        by_alias=True, exclude_defaults=True, warnings=False
    )
    scenarios = {"33-bus": truck}
    if master := public_master("ieee123"):
        scenarios["ieee123"] = drafted(master, 2)
    works = {}
    for feeder, data in scenarios.items():
        given = [
            {key: unit[key] for key in ("bus", "kw", "mobile") if key in unit} for unit in data["storage"]
        ]
        anywhere = [unit | {"candidates": "all"} for unit in given]
        works[f"a dispatch, {feeder}"] = ("dispatch", data | {"storage": given}, {})
        works[f"a plan, for each siting, {feeder}"] = (
            "plan",
            data | {"storage": anywhere},
            {"iterations": 25},
        )
    return works


def _seconds(checkout, works_file):
    path = os.pathsep.join([str(checkout), str(checkout / "controllers")])
    command = [sys.executable, "-P", "-c", PROGRAM, works_file]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path}))


def beside():
    """Processor time on one core, the least of three turns."""
    if "COSIM_OTHER" not in os.environ:
        return
    works = _works()
    with tempfile.TemporaryDirectory() as folder:
        works_file = Path(folder, "works.json")
        works_file.write_text(json.dumps(list(works.values())))
        turns = [
            [_seconds(checkout, works_file) for checkout in (ROOT, Path(os.environ["COSIM_OTHER"]))]
            for _ in range(TURNS)
        ]
    for k, name in enumerate(works):
        here = min(own[k] for own, _ in turns)
        there = min(other[k] for _, other in turns)
        yield {
            "Work": name,
            "Here, ms": f"{1000 * here:.1f}",
            "There": f"{1000 * there:.1f}",
            "Ratio": f"{here / there:.2f}",
        }
