"""PSO, GSA and PSO-GSA (eq 25-34): general minimisers over the unit box, behind one interface."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats, Ints, Singles
from cosim_controllers.compiled import compiled, helper, inlined, kernel

PSO, GSA, PSOGSA = range(3)
METHODS = {"pso": PSO, "gsa": GSA, "psogsa": PSOGSA}

C1, C2 = 0.5, 1.5
SOFTENING = 1e-6  # ξ of eq 27


class Tuning(NamedTuple):
    """What the paper leaves open. Inertia changes linearly; gravity is per square root of a dimension."""

    first_inertia: float
    last_inertia: float
    gravity: float
    decay: float


# The best of a grid for each method, on random days of the 33-bus dispatch: python run.py benchmark tuning
TUNING = {
    "pso": Tuning(0.7, 0.6, 0.0, 0.0),
    "gsa": Tuning(0.0, 0.0, 0.3, 0.0),
    "psogsa": Tuning(0.0, 0.6, 1.0, 0.0),
}


class Swarm(NamedTuple):
    """The state of a search. `advance` changes its arrays in place."""

    method: int
    tuning: Tuning
    position: Singles  # (particles, dimensions)
    velocity: Singles
    own_best: Singles
    own_fitness: Floats
    history: Floats  # the best fitness after each iteration
    noise: Singles  # uniform numbers, read in windows: drawing afresh would cost more than the evaluation
    cursor: Ints


def new_swarm(
    method: str, particles: int, iterations: int, dimensions: int, seed: int, starts: Floats | None = None
) -> Swarm:
    """A swarm at random positions; `starts` replaces the first few."""
    rng = np.random.default_rng(seed)
    position = rng.random((particles, dimensions), dtype=np.float32)
    if starts is not None:
        position[: len(starts)] = starts[:particles]
    return Swarm(
        METHODS[method],
        TUNING[method],
        position,
        np.zeros_like(position),
        position.copy(),
        np.full(particles, np.inf),
        np.full(iterations, np.inf),
        rng.random(2**13 + 4 * max(dimensions, particles), dtype=np.float32),
        rng.integers(2**31, size=1),
    )


@helper
def copy_swarm(swarm: Swarm) -> Swarm:
    """A swarm that will make the same random choices."""
    return Swarm(
        swarm.method,
        swarm.tuning,
        swarm.position.copy(),
        swarm.velocity.copy(),
        swarm.own_best.copy(),
        swarm.own_fitness.copy(),
        swarm.history.copy(),
        swarm.noise,
        swarm.cursor.copy(),
    )


@inlined
def _window(swarm: Swarm) -> int:
    """Where the next run of random numbers starts, from a linear congruential sequence."""
    swarm.cursor[0] = (swarm.cursor[0] * 1103515245 + 12345) & 0x7FFFFFFF
    return (swarm.cursor[0] * (len(swarm.noise) * 3 // 4)) >> 31


@kernel
def leader(swarm: Swarm) -> int:
    """The particle that has seen the best position, which is its `own_best`."""
    best = 0
    for i in range(len(swarm.own_fitness)):
        if swarm.own_fitness[i] < swarm.own_fitness[best]:
            best = i
    return best


@kernel
def _weigh(fitness: Floats, mass: Singles, heaviest: Ints) -> None:
    """Masses from normalised fitness, and the heaviest particles in order. A failed one weighs nothing."""
    best, worst, total = np.inf, -np.inf, 0.0
    for value in fitness:
        if value < np.inf:
            best, worst = min(best, value), max(worst, value)
    for i in range(len(fitness)):
        mass[i] = (
            0.0 if fitness[i] == np.inf else (worst - fitness[i]) / (worst - best) if worst > best else 1.0
        )
        total += mass[i]
    for i in range(len(fitness)):
        rank = 0
        for j in range(len(fitness)):
            rank += (fitness[j] < fitness[i]) | ((fitness[j] == fitness[i]) & (j < i))
        if rank < len(heaviest):
            heaviest[rank] = i
        mass[i] /= max(total, 1e-30)


@kernel
def _centre(position: Singles, origin: int, centred: Singles, square: Singles) -> None:
    for i in range(len(position)):
        total = np.float32(0)
        for d in range(position.shape[1]):
            value = position[i, d] - position[origin, d]
            centred[i, d] = value
            total += value * value
        square[i] = total


@kernel
def _attract(swarm: Swarm, pull: Singles, square: Singles, j: int, strength: float, total: Singles) -> None:
    """Turn the dot products with particle `j` into its pull on each particle (eq 27, 29)."""
    chance, weight, own = swarm.noise[_window(swarm) :], np.float32(strength), square[j]
    for i in range(len(pull)):
        distance = np.sqrt(max(square[i] + own - np.float32(2) * pull[i], np.float32(1e-6) * own))
        pull[i] = chance[i] * weight / (distance + np.float32(SOFTENING))
    pull[j] = 0
    for i in range(len(pull)):
        total[i] += pull[i]


@helper
def _acceleration(swarm: Swarm, fitness: Floats, progress: float) -> Singles:
    """Eq 27-30, as two matrix products. Positions are taken from the best particle, to keep their digits."""
    particles, dimensions = swarm.position.shape
    gravity = swarm.tuning.gravity * np.sqrt(dimensions) * np.exp(-swarm.tuning.decay * progress)
    kbest = max(1, int(particles * (1 - progress) + 0.5))
    mass, heaviest = np.empty(particles, np.float32), np.empty(kbest, np.int64)
    _weigh(fitness, mass, heaviest)
    centred, square = np.empty_like(swarm.position), np.empty(particles, np.float32)
    _centre(swarm.position, heaviest[0], centred, square)
    attractors = np.empty((kbest, dimensions), np.float32)
    for k in range(kbest):
        for d in range(dimensions):
            attractors[k, d] = centred[heaviest[k], d]
    pull, total = np.dot(attractors, centred.T), np.zeros(particles, np.float32)
    for k in range(kbest):
        _attract(swarm, pull[k], square, heaviest[k], gravity * mass[heaviest[k]], total)
    acceleration = np.dot(pull.T, attractors)
    for i in range(particles):
        for d in range(dimensions):
            acceleration[i, d] -= total[i] * centred[i, d]
    return acceleration


@kernel
def _move(swarm: Swarm, acceleration: Singles, progress: float) -> None:
    tuning, best = swarm.tuning, swarm.own_best[leader(swarm)]
    inertia = np.float32(tuning.first_inertia + (tuning.last_inertia - tuning.first_inertia) * progress)
    c1, c2, size = np.float32(C1), np.float32(C2), len(best)
    for i in range(len(swarm.position)):
        x, v, a, own = swarm.position[i], swarm.velocity[i], acceleration[i], swarm.own_best[i]
        r1, r2 = swarm.noise[_window(swarm) :], swarm.noise[_window(swarm) :]
        if swarm.method == PSO:  # eq 25
            for d in range(size):
                v[d] = inertia * v[d] + c1 * r1[d] * (own[d] - x[d]) + c2 * r2[d] * (best[d] - x[d])
        elif swarm.method == GSA:  # eq 31
            for d in range(size):
                v[d] = r1[d] * v[d] + a[d]
        else:  # eq 33
            for d in range(size):
                v[d] = inertia * v[d] + c1 * r1[d] * a[d] + c2 * r2[d] * (best[d] - x[d])
        for d in range(size):  # eq 26, 32, 34; a wall stops the particle
            moved = min(max(x[d] + v[d], np.float32(0)), np.float32(1))
            v[d], x[d] = moved - x[d], moved


@kernel
def _remember(swarm: Swarm, fitness: Floats, iteration: int) -> None:
    for i in range(len(fitness)):
        if fitness[i] < swarm.own_fitness[i]:
            swarm.own_fitness[i] = fitness[i]
            for d in range(swarm.position.shape[1]):
                swarm.own_best[i, d] = swarm.position[i, d]
    swarm.history[iteration] = swarm.own_fitness[leader(swarm)]


@compiled
def advance(swarm: Swarm, fitness: Floats, iteration: int) -> None:
    """Take the fitness of the present positions (infinite where it failed), and move the particles."""
    _remember(swarm, fitness, iteration)
    progress = iteration / len(swarm.history)
    _move(swarm, swarm.velocity if swarm.method == PSO else _acceleration(swarm, fitness, progress), progress)


@dataclass(frozen=True)
class Minimum:
    position: Singles
    fitness: float
    history: Floats


def minimise(objective: Callable[[Singles], Floats], swarm: Swarm) -> Minimum:
    """Run `swarm` on an objective that scores a batch of positions."""
    for iteration in range(len(swarm.history)):
        fitness = np.asarray(objective(swarm.position), dtype=float)
        advance(swarm, np.where(np.isfinite(fitness), fitness, np.inf), iteration)
    best = leader(swarm)
    return Minimum(swarm.own_best[best].copy(), float(swarm.own_fitness[best]), swarm.history)
