"""Particle swarm optimisation, gravitational search, and their hybrid PSO-GSA (eq 25-34), over the unit box.

Each iteration moves every particle by x ← x + v. With r₁ and r₂ uniform in [0, 1]:

    PSO      v ← w v + c₁ r₁ (own best − x) + c₂ r₂ (best − x)
    GSA      v ← r₁ v + a
    PSO-GSA  v ← w v + c₁ r₁ a + c₂ r₂ (best − x)

The acceleration is aᵢ = Σ over the k heaviest j of  r G Mⱼ (xⱼ − xᵢ) / (‖xⱼ − xᵢ‖ + ξ), where the masses M are
the normalised fitnesses, G = G₀ exp(−α × progress), and k falls from all particles to one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats, Ints, Singles
from cosim_controllers.jit import compiled, helper, inlined, kernel

PSO = 0
GSA = 1
PSOGSA = 2
METHODS = {"pso": PSO, "gsa": GSA, "psogsa": PSOGSA}

C1 = 0.5
C2 = 1.5
SOFTENING = 1e-6  # ξ of eq 27
SINGLE_ROUNDING = 1e-6  # a squared distance is not known more finely than this share of the squares in it
NOISE_SIZE = 2**13  # fits the processor's first cache


class Tuning(NamedTuple):
    """What the paper leaves open. Inertia changes linearly; gravity is per square root of a dimension."""

    first_inertia: float
    last_inertia: float
    gravity: float
    decay: float


# The best of a grid for each method, on random days of the 33-bus dispatch: python run.py benchmark tuning
TUNING = {
    "pso": Tuning(first_inertia=0.7, last_inertia=0.6, gravity=0.0, decay=0.0),
    "gsa": Tuning(first_inertia=0.0, last_inertia=0.0, gravity=0.3, decay=0.0),
    "psogsa": Tuning(first_inertia=0.0, last_inertia=0.6, gravity=1.0, decay=0.0),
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
    noise: Singles  # uniform numbers, read in windows: see `_random_numbers`
    cursor: Ints  # one number, which picks the next window


@dataclass(frozen=True)
class Minimum:
    position: Singles
    fitness: float
    history: Floats  # the best fitness after each iteration


def new_swarm(
    method: str, particles: int, iterations: int, dimensions: int, seed: int, starts: Floats | None = None
) -> Swarm:
    """A swarm at random positions.

    Args:
        method: A key of `METHODS`.
        starts: Positions, (some particles, dimensions), that replace the first few.
    """
    rng = np.random.default_rng(seed)
    position = rng.random((particles, dimensions), dtype=np.float32)
    if starts is not None:
        position[: len(starts)] = starts[:particles]
    return Swarm(
        method=METHODS[method],
        tuning=TUNING[method],
        position=position,
        velocity=np.zeros_like(position),
        own_best=position.copy(),
        own_fitness=np.full(particles, np.inf),
        history=np.full(iterations, np.inf),
        noise=rng.random(NOISE_SIZE + 4 * max(dimensions, particles), dtype=np.float32),
        cursor=rng.integers(2**31, size=1),
    )


def minimise(
    fitness_of: Callable[[Singles], Floats], swarm: Swarm, has_stalled: Callable[[Floats], bool] | None = None
) -> Minimum:
    """Run `swarm` to its end. `fitness_of` scores a batch of positions; what is not finite counts as failed.

    Args:
        has_stalled: Gets the best fitness of each iteration so far, and says whether to end early.
    """
    for iteration in range(len(swarm.history)):
        fitness = np.asarray(fitness_of(swarm.position), dtype=float)
        advance(swarm, np.where(np.isfinite(fitness), fitness, np.inf), iteration)
        if has_stalled and has_stalled(swarm.history[: iteration + 1]):
            swarm.history[iteration:] = swarm.history[iteration]
            break
    best = leader(swarm)
    return Minimum(swarm.own_best[best].copy(), float(swarm.own_fitness[best]), swarm.history)


@compiled
def advance(swarm: Swarm, fitness: Floats, iteration: int) -> None:
    """Take the fitness of the present positions (infinite where it failed), and move the particles."""
    _remember(swarm, fitness, iteration)
    progress = iteration / len(swarm.history)
    # PSO has no use for an acceleration, so any array of that shape will do.
    acceleration = swarm.velocity if swarm.method == PSO else _acceleration(swarm, fitness, progress)
    _move(swarm, acceleration, progress)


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


@kernel
def leader(swarm: Swarm) -> int:
    """The number of the particle that has seen the best position, which is its `own_best`."""
    best = 0
    for i in range(len(swarm.own_fitness)):
        if swarm.own_fitness[i] < swarm.own_fitness[best]:
            best = i
    return best


@inlined
def _random_numbers(swarm: Swarm) -> int:
    """Where in `swarm.noise` the next run of random numbers starts. The last quarter is left for it to run into.

    The starts are a linear congruential sequence, with the constants of C's `rand`.
    """
    swarm.cursor[0] = (swarm.cursor[0] * 1103515245 + 12345) & 0x7FFFFFFF
    return (swarm.cursor[0] * (len(swarm.noise) * 3 // 4)) >> 31


@kernel
def _remember(swarm: Swarm, fitness: Floats, iteration: int) -> None:
    for i in range(len(fitness)):
        if fitness[i] < swarm.own_fitness[i]:
            swarm.own_fitness[i] = fitness[i]
            for d in range(swarm.position.shape[1]):
                swarm.own_best[i, d] = swarm.position[i, d]
    swarm.history[iteration] = swarm.own_fitness[leader(swarm)]


@kernel
def _weigh(fitness: Floats, mass: Singles) -> None:
    """Fill in the masses, which sum to 1. A particle that failed weighs nothing."""
    best = np.inf
    worst = -np.inf
    for value in fitness:
        if value < np.inf:
            best = min(best, value)
            worst = max(worst, value)
    total = 0.0
    for i in range(len(fitness)):
        if fitness[i] == np.inf:
            mass[i] = 0.0
        elif worst > best:
            mass[i] = (worst - fitness[i]) / (worst - best)
        else:
            mass[i] = 1.0
        total += mass[i]
    if total > 0:
        for i in range(len(fitness)):
            mass[i] /= total


@kernel
def _find_heaviest(fitness: Floats, heaviest: Ints) -> None:
    """Fill in the numbers of the fittest particles, in order. For so few, counting is quicker than sorting."""
    for i in range(len(fitness)):
        rank = 0
        for j in range(len(fitness)):
            rank += (fitness[j] < fitness[i]) | ((fitness[j] == fitness[i]) & (j < i))
        if rank < len(heaviest):
            heaviest[rank] = i


@kernel
def _centre(position: Singles, origin: int, centred: Singles, square: Singles) -> None:
    """Fill in the positions as seen from the particle `origin`, and their squared lengths."""
    for i in range(len(position)):
        total = np.float32(0)
        for d in range(position.shape[1]):
            value = position[i, d] - position[origin, d]
            centred[i, d] = value
            total += value * value
        square[i] = total


@kernel
def _attract(swarm: Swarm, pull: Singles, square: Singles, j: int, strength: float, total: Singles) -> None:
    """Turn the dot products with particle `j` into its pull on each particle (eq 27, 29), and add up the pulls."""
    chance = swarm.noise[_random_numbers(swarm) :]
    own_square = square[j]
    least = np.float32(SINGLE_ROUNDING) * own_square
    for i in range(len(pull)):
        distance = np.sqrt(max(square[i] + own_square - np.float32(2) * pull[i], least))
        pull[i] = chance[i] * np.float32(strength) / (distance + np.float32(SOFTENING))
    pull[j] = 0
    for i in range(len(pull)):
        total[i] += pull[i]


@helper
def _acceleration(swarm: Swarm, fitness: Floats, progress: float) -> Singles:
    """Eq 27-30, as two matrix products. Positions are taken from the best particle, to keep their digits."""
    particles, dimensions = swarm.position.shape
    gravity = swarm.tuning.gravity * np.sqrt(dimensions) * np.exp(-swarm.tuning.decay * progress)
    kbest = max(1, int(particles * (1 - progress) + 0.5))
    mass = np.empty(particles, np.float32)
    _weigh(fitness, mass)
    heaviest = np.empty(kbest, np.int64)
    _find_heaviest(fitness, heaviest)

    centred = np.empty_like(swarm.position)
    square = np.empty(particles, np.float32)
    _centre(swarm.position, heaviest[0], centred, square)
    attractors = np.empty((kbest, dimensions), np.float32)
    for k in range(kbest):
        for d in range(dimensions):
            attractors[k, d] = centred[heaviest[k], d]

    pull = np.dot(attractors, centred.T)
    total = np.zeros(particles, np.float32)
    for k in range(kbest):
        _attract(swarm, pull[k], square, heaviest[k], gravity * mass[heaviest[k]], total)
    acceleration = np.dot(pull.T, attractors)
    for i in range(particles):
        for d in range(dimensions):
            acceleration[i, d] -= total[i] * centred[i, d]
    return acceleration


@kernel
def _move(swarm: Swarm, acceleration: Singles, progress: float) -> None:
    tuning = swarm.tuning
    inertia = np.float32(tuning.first_inertia + (tuning.last_inertia - tuning.first_inertia) * progress)
    c1 = np.float32(C1)
    c2 = np.float32(C2)
    best = swarm.own_best[leader(swarm)]
    for i in range(len(swarm.position)):
        x = swarm.position[i]
        v = swarm.velocity[i]
        a = acceleration[i]
        own = swarm.own_best[i]
        r1 = swarm.noise[_random_numbers(swarm) :]
        r2 = swarm.noise[_random_numbers(swarm) :]
        if swarm.method == PSO:  # eq 25
            for d in range(len(best)):
                v[d] = inertia * v[d] + c1 * r1[d] * (own[d] - x[d]) + c2 * r2[d] * (best[d] - x[d])
        elif swarm.method == GSA:  # eq 31
            for d in range(len(best)):
                v[d] = r1[d] * v[d] + a[d]
        else:  # eq 33
            for d in range(len(best)):
                v[d] = inertia * v[d] + c1 * r1[d] * a[d] + c2 * r2[d] * (best[d] - x[d])
        for d in range(len(best)):  # eq 26, 32, 34; a wall stops the particle
            moved = min(max(x[d] + v[d], np.float32(0)), np.float32(1))
            v[d] = moved - x[d]
            x[d] = moved
