"""What the lower layer's swarms show by themselves, for the paper's page."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim import progress
from cosim.optimisation.dispatch import settings_of
from cosim.optimisation.formulation import formulate
from cosim.optimisation.network_models import linearise
from cosim.simulation.system import System
from cosim_controllers.dispatch.swarm_search import initial_swarm, run_swarm
from cosim_controllers.swarm import METHODS


class SwarmRuns(NamedTuple):
    curves: pd.DataFrame  # the best value on the model, by optimizer, seed and iteration
    finals: pd.DataFrame  # the offset in OpenDSS, by optimizer and seed


def compare_swarms(system: System, seeds: int) -> SwarmRuns:
    """Each swarm alone on the system's dispatch, with the same budget and starts, from this many seeds."""
    settings = replace(settings_of(system), polish=False)
    search = linearise(formulate(system, system.horizon)).search(system.spec.storage, settings)
    runs = [(method, settings.seed + k) for method in METHODS for k in range(seeds)]
    curves = []
    finals = []
    for method, seed in progress.track("Comparing the swarms", runs):
        swarm = initial_swarm(search.problem, method, settings.particles, settings.iterations, seed)
        answer = run_swarm(search.problem, swarm)
        replayed = search.replay(answer.schedule)
        run = {"optimizer": method, "seed": seed}
        iteration = np.arange(len(answer.history)) + 1
        curves.append(pd.DataFrame({**run, "iteration": iteration, "model_merit": answer.history}))
        finals.append({**run, "voltage_offset": replayed.offset if replayed else np.nan})
    return SwarmRuns(pd.concat(curves), pd.DataFrame(finals))
