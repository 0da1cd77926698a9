"""The shape of the source. Imports inside functions count like any other."""

import ast
import subprocess
import sys
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# Each may import itself and what it lists, and whatever those may import.
LAYERS = {
    "cosim_controllers": [],
    "errors": [],
    "progress": [],
    "control": [],
    "shipped": ["errors"],
    "io": ["errors"],
    "workers": ["errors", "progress", "cosim_controllers"],
    "costs": ["io", "cosim_controllers"],
    "finance": ["costs"],
    "devices": ["finance"],
    "tariff": ["costs"],
    "upgrades": ["costs"],
    "scenario": ["devices", "tariff", "upgrades", "shipped"],
    "opendss": ["scenario"],
    "results": ["scenario"],
    "report": ["results"],
    "result": ["report"],
    "simulation": ["opendss", "results", "control", "progress"],
    "optimisation": ["simulation", "workers"],
    "studies": ["optimisation"],
    "api": ["studies", "result"],
    "cosim": ["api"],
    "cli": ["cosim"],
    "__main__": ["cli"],
}
CONTROLLER_LAYERS = ["models", "surrogate", "milp", "dispatch", "planning", "restoration"]
SOLVERS = tuple(
    f"cosim_controllers.{name}"
    for name in ("dispatch", "milp", "planning.siting", "planning.sizing", "restoration")
)
MOST_FILES = 14


@cache
def modules():
    """The syntax tree of every source file, by its module's name."""
    found = {}
    for root, package in [(ROOT, "cosim"), (ROOT / "controllers", "cosim_controllers")]:
        for path in (root / package).rglob("*.py"):
            name = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
            found[name] = ast.parse(path.read_text(encoding="utf-8"))
    return found


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                yield submodule if submodule in modules() else node.module


def own_imports(module):
    return {name for name in imports(modules()[module]) if name in modules()}


def layer_of(module):
    package, *parts = module.split(".")
    return parts[0] if package == "cosim" and parts else package


def allowed(layer):
    return {layer}.union(*map(allowed, LAYERS[layer]))


def test_imports_go_one_way():
    wrong = [
        (module, name)
        for module in modules()
        for name in own_imports(module)
        if layer_of(name) not in allowed(layer_of(module))
    ]
    assert wrong == []


@pytest.mark.parametrize("folder", CONTROLLER_LAYERS)
def test_the_controllers_folders_import_only_those_before_them(folder):
    later = tuple(
        f"cosim_controllers.{name}" for name in CONTROLLER_LAYERS[CONTROLLER_LAYERS.index(folder) + 1 :]
    )
    own = [module for module in modules() if module.startswith(f"cosim_controllers.{folder}.")]
    assert own
    assert [name for module in own for name in own_imports(module) if name.startswith(later)] == []


def test_there_is_no_import_cycle():
    order = list(TopologicalSorter({module: own_imports(module) for module in modules()}).static_order())
    assert len(order) == len(modules())


def test_only_the_opendss_folder_holds_the_engine():
    for module, tree in modules().items():
        if layer_of(module) != "opendss":
            assert not {"opendssdirect", "dss", "cosim.opendss.engine"} & set(imports(tree)), module
            assert not any(
                isinstance(node, ast.Attribute) and node.attr == "dss" for node in ast.walk(tree)
            ), module


def test_only_the_optimisation_folder_calls_the_solvers():
    callers = {
        layer_of(module)
        for module in modules()
        if any(name.startswith(SOLVERS) for name in own_imports(module))
    }
    assert callers == {"optimisation", "cosim_controllers"}


def test_no_two_classes_have_one_name():
    nodes = (node for tree in modules().values() for node in ast.walk(tree))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_a_folder_has_about_a_dozen_files():
    files = Counter(module.rpartition(".")[0] for module in modules() if not is_package(module))
    assert {folder: count for folder, count in files.items() if count > MOST_FILES} == {}


def is_package(module):
    return any(other.startswith(f"{module}.") for other in modules())


def loaded_by(program):
    command = [sys.executable, "-c", f"{program}\nimport sys; print(*sys.modules)"]
    return set(subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT).stdout.split())


def test_help_loads_neither_numba_nor_the_engine():
    loaded = loaded_by("from cosim.cli.app import app; app(['plan', '--help'], standalone_mode=False)")
    assert "typer" in loaded
    assert not {"numba", "opendssdirect", "numpy", "matplotlib"} & loaded


def test_init_and_simulate_load_no_solver(tmp_path):
    """Each of these libraries takes longer to load than the day takes to solve. See docs/architecture.md."""
    program = f"""
import sys
from cosim.cli.app import app

assert not app(["simulate", "truck", "--out", {str(tmp_path / "result")!r}], standalone_mode=False)
print(*(f"simulate:{{module}}" for module in sys.modules))
assert not app(["init", "ieee33", "--out", {str(tmp_path / "draft.toml")!r}], standalone_mode=False)
"""
    loaded = loaded_by(program)
    assert "simulate:matplotlib" in loaded
    by_neither = {
        "numba",
        "highspy",
        "openpyxl",
        "pvlib",
        "matplotlib.pyplot",
        "scipy.special",
        "scipy.optimize",
    }
    assert by_neither & loaded == set()
    only_by_init = {"scipy.sparse", "scipy.linalg", "cosim.optimisation"}
    assert {module for module in only_by_init if f"simulate:{module}" in loaded} == set()


def test_the_tests_of_the_controllers_need_no_opendss():
    loaded = loaded_by("import pytest; assert not pytest.main(['tests/controllers', '--collect-only', '-q'])")
    assert "cosim_controllers.jit" in loaded
    assert "opendssdirect" not in loaded
