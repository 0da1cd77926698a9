"""The swarm, the dynamic programme, the linear program and the report value a random schedule alike."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.costs import OnPower, Term
from cosim.devices.storage import Storage
from cosim.simulation.metrics import figures_of
from cosim.simulation.policies import following
from cosim.simulation.replay import replay
from cosim.simulation.yearly_cost import standing_cost
from cosim_controllers.dispatch.dynamic_programming import Neighbourhood, best_in_neighbourhood
from cosim_controllers.dispatch.grid_search import HELD_ROUTE
from cosim_controllers.dispatch.particles import decoded, gene_count
from cosim_controllers.dispatch.swarm_search import initial_swarm, run_swarm
from cosim_controllers.milp.cuts import OFFSET_SCALE
from cosim_controllers.milp.program import Aim, Program
from cosim_controllers.models.routing import count_moves
from cosim_controllers.objective import COST_WEIGHT, objective_value
from cosim_controllers.peaks import peak_cost
from cosim_controllers.problem import evaluate
from tests.cases import fixed, lower_layer, truck

STEPS = 8
prices = st.floats(0.01, 2)


def random_scenario(rng, per_km, curtailment, reactive, demand):
    weights = rng.uniform(0.2, 1, 4)
    price = rng.uniform(0.2, 1, STEPS)
    return cosim.build_scenario(
        {
            "feeder": {"master": "ieee33"},
            "time": {"step_minutes": int(rng.choice([30, 60, 180]))},
            "load": {"profile": rng.uniform(0.2, 1, STEPS)},
            "tariff": {"price": price, "export_price": price * rng.random(STEPS), "demand_per_kw": demand},
            "pv": [{"bus": 17, "kw": 4000, "profile": rng.random(STEPS), "curtail": True}],
            "storage": [
                fixed(30, 400, reactive=reactive),
                truck(9, 300, stops=[6, 14], kwh_per_km=0.5, price_per_move=30 * per_km),
            ],
            "costs": {
                "weights": weights / weights.sum(),
                "per_km": per_km,
                "curtailment_per_kwh": curtailment,
            },
        }
    )


def by_swarm(problem, genes):
    swarm = initial_swarm(problem, "psogsa", 2, 1, 0)
    swarm.position[:] = genes
    return run_swarm(problem, swarm).history[0]


def by_dynamic_programme(problem, schedule, stops, cost_factor):
    """Of the best path on a grid of one level, with the truck first."""
    return best_in_neighbourhood(problem, schedule, Neighbourhood(1, 0, 0.1, 0, stops, cost_factor))


def by_linear_program(problem, schedule):
    """Offset and cost, with every power and stop held."""
    program = Program(problem, schedule, Aim.VALUE, free_routes=True)
    variables = program.variables
    choices = program.choices_in(schedule)
    program.lp.bound(program.choices(), choices, choices)
    is_used = np.all(variables.point == schedule.point[variables.step][:, variables.control], axis=1)
    share = is_used[:, None] * schedule.power[variables.step][:, variables.control] / variables.size_kw
    program.lp.bound(variables.raised, np.maximum(share, 0), np.maximum(share, 0))
    program.lp.bound(variables.lowered, np.maximum(-share, 0), np.maximum(-share, 0))
    solution = program.solve_relaxed()
    cost = program.base_cost() + solution[program.cost].item() * problem.objective.cost_scale
    return solution[program.cuts.offset].sum() / OFFSET_SCALE, cost


def by_report(system, table):
    """Offset and weighted running cost, over the study."""
    spec = system.spec
    figures = figures_of(spec, replay(system, following(system, [table])))
    running = figures["cost"]["weighted"] - standing_cost(spec).weighted(spec.costs.weights)
    return figures["voltage_offset"], running * spec.steps * spec.step_hours / 8760


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    per_km=prices,
    curtailment=prices,
    wear=prices,
    reactive=st.booleans(),
    demand=st.sampled_from([0, 40]),
)
def test_all_four_value_a_random_schedule_alike(seed, per_km, curtailment, wear, reactive, demand):
    def wearing(unit, costs):
        return [Term("wear", "operation", OnPower(unit.name, above_zero=wear, below_zero=wear / 3))]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Storage, "cost_terms", wearing)
        rng = np.random.default_rng(seed)
        search, case = lower_layer(random_scenario(rng, 20 * per_km, curtailment, reactive, demand))
        genes = rng.random(gene_count(search.controls), dtype=np.float32)
        schedule, km = decoded(search.controls, genes)
        assert by_swarm(search.problem, genes) == pytest.approx(
            evaluate(search.problem, schedule).value, 1e-9
        )

        # The swarm leaves the other controls at 0. From here on they are random too.
        others = search.controls.memoryless
        schedule.power[:, others] = rng.uniform(search.controls.low, search.controls.high)[:, others]
        evaluate(search.problem, schedule)
        replayed = search.replay(schedule)
        surrogate = search.surrogate.with_margin(0 * search.surrogate.limits.margin)
        problem = search.problem._replace(model=surrogate.corrected(schedule, replayed.measured).model)
        scored = evaluate(problem, schedule)
        objective = problem.objective
        offset, cost = by_report(case.formulation.system, case.formulation.table.named(schedule))

    near = 1e-3 * objective.cost_scale  # the searches add a tie-break on km
    assert (scored.offset, scored.cost) == (pytest.approx(offset, 1e-4, 1e-7), pytest.approx(cost, abs=near))
    lp_offset, lp_cost = by_linear_program(problem, schedule)
    assert (lp_offset, lp_cost) == (
        pytest.approx(offset, 1e-3, 1e-6),
        pytest.approx(scored.cost, abs=near / 10),
    )

    _, penalty = by_dynamic_programme(problem, schedule, HELD_ROUTE, cost_factor=0.0)
    _, with_cost = by_dynamic_programme(problem, schedule, HELD_ROUTE, objective.cost_scale / COST_WEIGHT)
    offsets = replayed.measured.offsets(surrogate.limits)
    assert penalty == pytest.approx(objective_value(objective, offsets, 0.0), 1e-4, 1e-6)
    # No single step pays for a peak, so the dynamic programme sees only how a change would move it.
    moves = count_moves(search.controls.stores[1], schedule.point[:, search.controls.stores[1]["control"]])
    travel = objective.km_price * km + objective.move_price.sum() * moves
    whole_schedule = travel + peak_cost(objective.peaks, replayed.measured.import_kw)
    assert with_cost - penalty + whole_schedule == pytest.approx(scored.cost, abs=near / 10)
