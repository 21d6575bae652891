"""Small labelled data for the tests of saving and of the command line."""

import numpy as np
import pandas as pd

SIZES = {"genes": 6, "lipids": 5, "protein": 4}


def simulate(n_samples=40, seed=0):
    """Three groups that share two factors. All seeds give samples of one model."""
    model, rows = np.random.RandomState(0), np.random.RandomState(seed + 1)
    factors = rows.randn(n_samples, 2)
    samples = pd.Index([f"{i:03d}" for i in range(n_samples)], name="sample")
    return {
        name: pd.DataFrame(
            10 + factors @ model.randn(2, size) + 0.3 * rows.randn(n_samples, size),
            samples,
            [f"{name[0]}{j}" for j in range(size)],
        )
        for name, size in SIZES.items()
    }
