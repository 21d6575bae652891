"""Small data sets with known structure."""

import numpy as np
import pandas as pd

SIZES = (8, 6, 5)
NAMES = ("genes", "lipids", "traits")
# Which group uses which factor: shared by all, by two, and two private ones.
PATTERN = np.array([[1, 1, 1, 0], [1, 1, 0, 0], [1, 0, 0, 1]], dtype=bool)


def arrays(n_samples=120, seed=0, noise=0.5):
    """Three uncentred groups with four factors."""
    rng = np.random.default_rng(seed)
    loadings = [
        rng.choice([-1, 1], (size, 4)) * rng.uniform(0.5, 1.5, (size, 4)) * used
        for size, used in zip(SIZES, PATTERN, strict=True)
    ]
    Z = rng.normal(size=(n_samples, 4))
    return [Z @ W.T + noise * rng.normal(size=(n_samples, len(W))) + 3 for W in loadings]


def frames(n_samples=120, seed=0):
    index = pd.Index([f"s{i}" for i in range(n_samples)], name="sample")
    return {
        name: pd.DataFrame(Y, index, [f"{name[0]}{j}" for j in range(Y.shape[1])])
        for name, Y in zip(NAMES, arrays(n_samples, seed), strict=True)
    }


def with_holes(groups, share=0.2, seed=0):
    rng = np.random.default_rng(seed)
    return [np.where(rng.random(Y.shape) < share, np.nan, Y) for Y in groups]


def many_groups(n_samples=40, n_groups=16, seed=0):
    """Groups of two types, each with four factors of its own: log alpha has rank 1."""
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(n_samples, 8))
    used = np.arange(8) % 2 == np.arange(n_groups)[:, None] % 2
    return [Z @ (rng.normal(size=(5, 8)) * u).T + rng.normal(size=(n_samples, 5)) for u in used]


def assert_close(actual, expected, tolerance=1e-6):
    """Relative to the largest magnitude, with shapes that must agree."""
    actual, expected = np.asarray(actual, dtype=float), np.asarray(expected, dtype=float)
    assert actual.shape == expected.shape
    assert expected.size
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())
