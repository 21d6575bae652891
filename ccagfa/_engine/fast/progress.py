"""The count of iterations over all the climbs of a fit."""

import math

from ccagfa._engine.posterior import DivergenceError
from ccagfa._engine.settings import OnIteration


class Progress:
    def __init__(self, budget: int, bound_offset: float, on_iteration: OnIteration | None) -> None:
        self._budget, self._offset, self._on_iteration = budget, bound_offset, on_iteration
        self._count = 0

    @property
    def is_spent(self) -> bool:
        return self._count >= self._budget

    def tick(self, bound: float, n_factors: int) -> None:
        self._count += 1
        self.report(bound, n_factors)

    def report(self, bound: float, n_factors: int) -> None:
        """Give the caller its turn, to draw or to cancel, without spending an iteration."""
        if not math.isfinite(bound):
            raise DivergenceError(f"the bound is not finite after {self._count} iterations")
        if self._on_iteration is not None:
            self._on_iteration(self._count, bound + self._offset, n_factors)
