import numpy as np
import pytest

from cosim_controllers.swarm import C2, METHODS, advance, minimise, new_swarm


def sphere(x):
    return np.sum(x**2, axis=1)


def rosenbrock(x):
    x = 0.4 * x
    return np.sum(100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2, axis=1)


def rastrigin(x):
    return np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x), axis=1)


def ackley(x):
    return (
        20
        + np.e
        - 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2, axis=1)))
        - np.exp(np.cos(2 * np.pi * x).mean(axis=1))
    )


def off_centre(function):
    return lambda position: function(10 * position.astype(float) - 3.7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("function", "near"), [(sphere, 1e-3), (rosenbrock, 1.5), (rastrigin, 5), (ackley, 0.1)]
)
def test_swarm_nears_the_known_minimum_of_zero(method, function, near):
    found = [minimise(off_centre(function), new_swarm(method, 50, 200, 5, seed)).fitness for seed in range(9)]
    by_chance = off_centre(function)(np.random.default_rng(0).random((50 * 200, 5))).min()
    assert np.median(found) < min(near, by_chance)


@pytest.mark.parametrize("method", METHODS)
def test_a_seed_gives_one_search_whose_best_never_worsens(method):
    first, again, other = (
        minimise(off_centre(sphere), new_swarm(method, 20, 30, 4, seed)) for seed in (1, 1, 2)
    )
    assert np.array_equal(first.history, again.history)
    assert not np.array_equal(first.history, other.history)
    assert np.all(np.diff(first.history) <= 0)
    assert first.fitness == off_centre(sphere)(first.position[None])[0]


@pytest.mark.parametrize("method", METHODS)
def test_a_failed_evaluation_never_leads(method):
    found = minimise(lambda x: np.where(x[:, 0] < 0.5, np.nan, x[:, 0]), new_swarm(method, 20, 40, 2, 0))
    assert 0.5 <= found.fitness < 0.52


@pytest.mark.parametrize("method", METHODS)
def test_one_move_follows_the_printed_equations(method):
    swarm = new_swarm(method, 6, 4, 3, seed=0)
    swarm.noise[:], swarm.velocity[:] = 0.25, 0.01  # every `rand` is a quarter
    x, fitness, tuning = swarm.position.astype(float), np.array([3.0, 1.0, 4.0, 1.5, 9.0, 2.0]), swarm.tuning
    advance(swarm, fitness, 2)

    mass = (fitness.max() - fitness) / np.sum(fitness.max() - fitness)
    gravity, kbest = tuning.gravity * 3**0.5 * np.exp(-tuning.decay / 2), np.argsort(fitness)[:3]
    pull = sum(
        0.25 * gravity * mass[j] * (x[j] - x) / (np.linalg.norm(x[j] - x, axis=1)[:, None] + 1e-6)
        for j in kbest
    )
    kept, social = 0.01 * (tuning.first_inertia + tuning.last_inertia) / 2, C2 * 0.25 * (x[1] - x)
    velocity = {"pso": kept + social, "gsa": 0.25 * 0.01 + pull, "psogsa": kept + 0.5 * 0.25 * pull + social}
    assert swarm.position == pytest.approx(np.clip(x + velocity[method], 0, 1), abs=1e-5)
