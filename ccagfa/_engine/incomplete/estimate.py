"""What a likelihood of this package adds to the solver's final state."""

from typing import NamedTuple

from ccagfa._arrays import Floats, Ints


class Estimate(NamedTuple):
    """The Posterior's fields of the same names, in the units that the solver works in."""

    block: Ints  # (D,)
    cov_W: Floats  # (B, K, K)
    tau: Floats  # (B,)
    mean_shift: Floats  # (D,)
    Z: Floats  # (N, K) exactly the posterior mean under the fields above; no rows without a table
    cov_Z: Floats  # (K, K)
