"""The two priors on the loadings, behind one interface. Each is an immutable value."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.bound import Precisions
from ccagfa._engine.fast import low_rank
from ccagfa._engine.fast.preconditioned import descend
from ccagfa._engine.fast.relevance import best_alpha
from ccagfa._engine.posterior import LowRank
from ccagfa._engine.rotation import FREE_ALPHA
from ccagfa._engine.settings import RIDGE

_STEPS = 10  # of U and V in an iteration
_FIRST_STEPS, _FIRST_ENOUGH = 100, 0.01


@dataclass(slots=True)
class FreePrior:
    """Full rank: every alpha has its own vague gamma prior."""

    alpha: Floats
    precisions: Precisions
    model = None
    held_alpha = FREE_ALPHA

    def leap(self, sq: Floats, enough: float, ceiling: Floats) -> "FreePrior":
        """The prior that the evidence favours; the bound may yet refuse it."""
        return FreePrior(best_alpha(sq, self.alpha, ceiling), self.precisions)

    def settle(self, w2: Floats) -> tuple["FreePrior", float]:
        """A prior that is no worse for this q(W), and its term of the bound."""
        alpha, term = self.precisions.fit(w2)
        return FreePrior(alpha, self.precisions), term

    def rescaled(self, scale: Floats) -> "FreePrior":
        """For W's columns multiplied by `scale`."""
        return self

    def take(self, factors: Ints) -> "FreePrior":
        return FreePrior(self.alpha.take(factors, axis=1), self.precisions)

    def costs(self) -> Floats | float:
        """What the bound pays for each factor's own parameters."""
        return 0.0


@dataclass(slots=True)
class LowRankPrior:
    """`log alpha` is the low-rank model."""

    alpha: Floats
    model: LowRank
    sizes: Ints

    @classmethod
    def near(cls, sq: Floats, sizes: Ints, rank: int) -> "LowRankPrior":
        """A first model for this evidence."""
        model = low_rank.initial_model(sq, sizes, rank)
        return cls(np.exp(model.log_alpha()), model, sizes)._descend(
            sq, _FIRST_ENOUGH, _FIRST_STEPS
        )

    @property
    def held_alpha(self) -> Floats:
        return self.alpha

    def leap(self, sq: Floats, enough: float, ceiling: Floats) -> "LowRankPrior":
        return self._descend(sq, enough, _STEPS)  # the ridge serves as the ceiling

    def _descend(self, sq: Floats, enough: float, steps: int) -> "LowRankPrior":
        M, K = self.alpha.shape
        start, alpha = self.model.flatten(), np.empty((M, K))
        objective = partial(low_rank.collapsed_objective, self.sizes, sq, alpha)
        root = partial(low_rank.inverse_root, self.sizes, sq, alpha, start)
        x = descend(objective, start, root, np.arange(len(start)), steps, enough, largest=1.0)
        return self if x is None else LowRankPrior(alpha, LowRank.unflatten(x, M, K), self.sizes)

    def settle(self, w2: Floats) -> tuple["LowRankPrior", float]:
        U, V = self.model.U, self.model.V
        fit = self.sizes @ np.log(self.alpha).sum(axis=1) - np.vdot(w2, self.alpha)
        return self, float(fit - RIDGE * (np.vdot(U, U) + np.vdot(V, V))) / 2

    def rescaled(self, scale: Floats) -> "LowRankPrior":
        model = self.model._replace(v_mu=self.model.v_mu - 2 * np.log(scale))
        return LowRankPrior(self.alpha / scale**2, model, self.sizes)

    def take(self, factors: Ints) -> "LowRankPrior":
        return LowRankPrior(self.alpha.take(factors, axis=1), self.model.take(factors), self.sizes)

    def costs(self) -> Floats | float:
        return RIDGE / 2 * (self.model.V**2).sum(axis=1)


Prior = FreePrior | LowRankPrior
