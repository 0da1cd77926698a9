"""How hard, and by which method, a search looks."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    optimizer: str = "psogsa"
    evaluator: str = "fast"
    particles: int = 50
    iterations: int = 50
    seed: int = 0
    polish: bool = True
    polish_rounds: int = 18  # of dynamic programming, for each truck
    tap_sequences: bool = True  # whether the polish is followed by a search over them
    replays: int = 8  # at most, for correcting the model
    time_limit: float = 60.0  # seconds, for `exact`

    @property
    def swarm(self) -> str:
        """The exact method starts from the default swarm's answer."""
        return "psogsa" if self.optimizer == "exact" else self.optimizer
