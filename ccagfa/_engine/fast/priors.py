"""The two priors on the loadings, behind one interface. Each is an immutable value."""

from dataclasses import dataclass

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.bound import Precisions
from ccagfa._engine.fast.low_rank import factorise, fit_model, free_log_alpha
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
        alpha = best_alpha(self.precisions.shapes, sq, self.alpha, ceiling)
        return FreePrior(alpha, self.precisions)

    def reconsidered(self, sq: Floats) -> "FreePrior":
        """Separate alphas have no local optima to leave."""
        return self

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
        start = factorise(free_log_alpha(sq), rank)
        model, alpha, _ = fit_model(start, sq, sizes, _FIRST_STEPS, _FIRST_ENOUGH)
        return cls(alpha, model, sizes)

    @property
    def held_alpha(self) -> Floats:
        return self.alpha

    def leap(self, sq: Floats, enough: float, ceiling: Floats) -> "LowRankPrior":
        """The ridge serves as the ceiling."""
        model, alpha, _ = fit_model(self.model, sq, self.sizes, _STEPS, enough)
        return LowRankPrior(alpha, model, self.sizes)

    def reconsidered(self, sq: Floats) -> "LowRankPrior":
        """The better of this model and a new one: the first was fitted to rough evidence."""
        starts = self.model, factorise(free_log_alpha(sq), self.model.U.shape[1])
        fits = [fit_model(start, sq, self.sizes, _FIRST_STEPS, _FIRST_ENOUGH) for start in starts]
        model, alpha, _ = min(fits, key=lambda fit: fit[2])
        return LowRankPrior(alpha, model, self.sizes)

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
