"""New factors, from what a fit leaves unexplained."""

from itertools import pairwise

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.fast.relevance import GROUP_CHARGE
from ccagfa._engine.fast.spectrum import components_above, noise_edge
from ccagfa._engine.kernels.general_inverse import invert
from ccagfa._engine.state import Likelihood, has_holes
from ccagfa._engine.threads import Workers

_REFINEMENTS = 4
_LEAST_CANDIDATES = 8  # the largest component is not always the one that gains most
_SAME_FACTOR = 0.5  # the cosine above which two candidates are taken for one


def propose_factors(
    data: Likelihood,
    W: Floats,
    Z: Floats,
    tau: Floats,
    most: int,
    allowance: float,
    workers: Workers,
) -> Floats:
    """(rows, C) up to `most` unit directions that may each raise the bound, the best first.

    Alone, a candidate gains less than once the others make room for it. So those that lose less
    than `allowance` nats are proposed too.
    """
    free_rows = data.n_samples - 1 - Z.shape[1]
    if free_rows < 1:
        return Z[:, :0]
    R = data.whitened_residual(W, Z, tau)
    if Z.shape[1]:
        invert(inverse := Z.T.dot(Z))
        R -= R.dot(Z).dot(inverse).dot(Z.T)
    R /= _observed_share(data)[:, None] ** 0.5
    if has_holes(data):
        # A row's factors absorb K of its observed cells, which is a larger share than K of D.
        R *= max(1.0, (free_rows * (len(R) - Z.shape[1]) / np.vdot(R, R)) ** 0.5)
    candidates = _above_noise(R, data, free_rows, max(most, _LEAST_CANDIDATES), workers)
    if not candidates.shape[1]:
        return candidates
    candidates, gains = _refine(R, candidates, data.starts, data.sizes, data.n_samples)
    order = np.argsort(-gains)
    return _distinct(candidates[:, order[gains[order] > -allowance]], most)


def _observed_share(data: Likelihood) -> Floats:
    """(width,) so that a residual with zeros in its holes can be scaled to unit noise."""
    if len(data.counts) != len(data.sizes):
        return data.counts / data.n_samples
    return (data.counts / (data.n_samples * data.sizes)).repeat(data.starts[1:] - data.starts[:-1])


def _above_noise(
    R: Floats, data: Likelihood, free_rows: int, most: int, workers: Workers
) -> Floats:
    """Components of the whole, and of each group: a small group's are lost in the whole's noise."""
    blocks = [(R, int(data.sizes.sum()))]
    if len(data.sizes) > 1:
        ends = pairwise(data.starts.tolist())
        blocks += [(R[a:b], size) for (a, b), size in zip(ends, data.sizes.tolist(), strict=True)]
    found = [
        components_above(block, noise_edge(free_rows, size), most, workers)
        for block, size in blocks
    ]
    return np.concatenate(found, axis=1)


def _refine(R: Floats, Z: Floats, starts: Ints, sizes: Ints, N: int) -> tuple[Floats, Floats]:
    """Fit each candidate as a one-factor model of R; return its direction and gain in the bound."""
    widths, variance = np.diff(starts), np.full(Z.shape[1], 0.1)
    for _ in range(_REFINEMENTS):
        projected = R.dot(Z * np.sqrt(N * (1 - variance)))
        ratio = np.maximum(np.add.reduceat(projected**2, starts[:-1]) / (N * sizes[:, None]), 1)
        own = sizes[:, None] / 2 * (ratio - 1 - np.log(ratio))
        gains = np.maximum(own - GROUP_CHARGE, 0).sum(axis=0) + N / 2 * np.log(variance)
        Z = R.T.dot(projected * np.repeat((1 - 1 / ratio) / N, widths, axis=0))
        precision = 1 + sizes.dot(ratio - 1) / N
        squares = np.maximum(np.einsum("ij,ij->j", Z, Z), 1e-300)
        Z, variance = Z / np.sqrt(squares), 1 / (1 + squares / (N * precision))
    return Z, np.where(precision > 1, gains, -np.inf)  # some fade to nothing


def _distinct(candidates: Floats, most: int) -> Floats:
    """Those that earlier ones do not largely span, made orthogonal to them."""
    basis = candidates[:, :0]
    for candidate in candidates.T:
        if basis.shape[1] == most:
            break
        overlap = candidate.dot(basis)
        if overlap.dot(overlap) < _SAME_FACTOR**2:
            new = candidate - basis.dot(overlap)
            basis = np.column_stack([basis, new / np.linalg.norm(new)])
    return basis
