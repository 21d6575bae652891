"""The settings of the two solvers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ccagfa._arrays import Floats

# Called after each iteration with its number (from 1), the bound and K. It may raise to cancel.
OnIteration = Callable[[int, float, int], None]
# Draws a (rows, columns) matrix of standard normals, filled column by column.
Normals = Callable[[int, int], Floats]


class Gamma(NamedTuple):
    """A gamma prior. The default is R's vague one."""

    shape: float = 1e-14
    rate: float = 1e-14


VAGUE = Gamma()
RIDGE = 0.1  # the paper's lambda: the prior precision of U and V


@dataclass(frozen=True)
class RSettings:
    """CCAGFA's options. A rank of None, or of at least min(M, K), means full rank."""

    rank: int | None = None
    ridge: float = RIDGE
    rotate: bool = True
    steepest_descent: bool = False  # what R's opt.method = "BFGS" amounts to
    optimiser_iterations: int = 100_000
    factr: float = 1e10
    initial_tau: float = 1e3
    tol: float = 1e-6
    max_iter: int = 100_000
    added_noise: float = 1e-5
    alpha_prior: Gamma = VAGUE
    tau_prior: Gamma = VAGUE
    drop_factors: bool = True


@dataclass(frozen=True)
class FastSettings:
    """The fast solver's options."""

    max_factors: int | None = None  # None grows K until factors are left over
    rank: int | None = None  # None, or at least min(M, max_factors), means full rank
    tol: float | None = None  # None takes the solver's default
    max_iter: int = 2000
    seed: int | None = None  # None starts from the principal components; a seed varies the start
