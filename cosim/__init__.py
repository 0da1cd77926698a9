"""Site, size and dispatch fixed and truck-mounted batteries on OpenDSS feeders.

The names in `__all__` are the public API. Everything else, `cosim_controllers` included, may change.
They load on first use, so that `cosim --help` starts neither numba nor the engine.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cosim.api import compare, dispatch, hosting, outage, paper, plan, simulate
    from cosim.control import Action, Observation, TimeOfUse, UnitStatus, VoltageDroop
    from cosim.errors import CosimError, InputError, SolveError
    from cosim.result import Result, load_result
    from cosim.scenario.load import Scenario, build_scenario, load_scenario

__all__ = [
    "Action",
    "CosimError",
    "InputError",
    "Observation",
    "Result",
    "Scenario",
    "SolveError",
    "TimeOfUse",
    "UnitStatus",
    "VoltageDroop",
    "build_scenario",
    "compare",
    "dispatch",
    "hosting",
    "load_result",
    "load_scenario",
    "outage",
    "paper",
    "plan",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in ("errors", "control", "scenario.load", "result", "api"):
            if found := getattr(import_module(f"cosim.{module}"), name, None):
                return found
    raise AttributeError(f"module 'cosim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
