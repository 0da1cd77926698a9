"""An evolution strategy with a diagonal covariance: sep-CMA-ES (Ros and Hansen, 2008), with their constants.

Each generation draws candidates around a mean. The mean moves to the better half, and the spread along each axis
follows the moves that succeeded.
"""

import numpy as np

from cosim_controllers.arrays import Floats


class Evolution:
    """Minimises over `size` numbers, starting from 0 with a spread of 1. Call `ask` and `tell` in turn."""

    def __init__(self, size: int, candidates: int) -> None:
        self.best = np.zeros(size)
        self.least_loss = np.inf
        self._candidates = candidates
        weights = np.log((candidates + 1) / 2) - np.log(np.arange(1, candidates // 2 + 1))
        self._weights = weights / weights.sum()
        self._parents = 1 / np.sum(self._weights**2)  # their effective number
        self._path_rate = (self._parents + 2) / (size + self._parents + 5)
        full_rate = 2 * (self._parents - 1 + 1 / self._parents) / ((size + 2) ** 2 + self._parents)
        self._variance_rate = min(full_rate * (size + 2) / 3, 1)
        self._mean = np.zeros(size)
        self._step = 1.0
        self._variance = np.ones(size)
        self._path = np.zeros(size)
        self._normal = np.zeros((size, candidates))
        self._asked = np.zeros((size, candidates + 1))

    def ask(self, rng: np.random.Generator) -> Floats:
        """(size, candidates + 1): the next generation, and last its mean."""
        self._normal = rng.standard_normal((len(self._mean), self._candidates))
        moves = self._step * np.sqrt(self._variance)[:, None] * self._normal
        self._asked = np.column_stack([self._mean[:, None] + moves, self._mean])
        return self._asked

    def tell(self, losses: Floats) -> None:
        """Take the loss of each column that `ask` gave last."""
        if losses.min() < self.least_loss:
            self.least_loss = float(losses.min())
            self.best = self._asked[:, losses.argmin()]
        better = np.argsort(losses[:-1], kind="stable")[: len(self._weights)]
        normal = self._normal[:, better]
        self._mean = self._asked[:, better] @ self._weights
        self._variance *= 1 + self._variance_rate * (normal**2 @ self._weights - 1)
        rate = self._path_rate
        self._path = (1 - rate) * self._path + np.sqrt(rate * (2 - rate) * self._parents) * (
            normal @ self._weights
        )
        length = np.linalg.norm(self._path) / np.sqrt(len(self._path))
        self._step *= np.exp(rate / (1 + rate) * (length - 1))
