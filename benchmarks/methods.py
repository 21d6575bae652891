"""The Python methods that are timed. Each returns a fit to time, and a function to describe it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.datasets import Dataset, held_out_error, rmse

Method = tuple[Callable[[], Any], Callable[[Any], dict[str, Any]]]


def _r_path(data: Dataset, iterations: int) -> Method:
    from ccagfa import GFA, set_seed

    opts = {"R": data.rank, "iter.max": iterations, "iter.crit": 0, "verbose": 0}

    def fit() -> Any:
        set_seed(1)
        return GFA(data.train, data.n_factors, opts)

    return fit, lambda m: {"iterations": m.iter, "n_factors": m.K, "bound": m.cost[-1]}


def _solver(data: Dataset, _: int) -> Method:
    from ccagfa import GroupFactorAnalysis

    def fit() -> Any:
        return GroupFactorAnalysis(
            n_factors=data.n_factors, rank=data.rank, n_init=1, random_state=0, verbose=False
        ).fit(data.train)

    return fit, lambda model: {
        "iterations": int(model.n_iter_),
        "n_factors": int(model.n_factors_),
        "bound": float(model.lower_bound_),
        "error": rmse(model.predict(data.test), data.test),
    }


def _mofapy2(data: Dataset, _: int) -> Method:
    from mofapy2.run.entry_point import entry_point

    def fit() -> Any:
        mofa = entry_point()
        mofa.set_data_options()
        mofa.set_data_matrix([[Y.copy()] for Y in data.train], ["gaussian"] * len(data.train))
        mofa.set_model_options(factors=data.n_factors, spikeslab_weights=False, ard_weights=True)
        mofa.set_train_options(convergence_mode="medium", dropR2=0.001, quiet=True, seed=1)
        mofa.build()
        mofa.run()
        return mofa.model

    def describe(model: Any) -> dict[str, Any]:
        moments = model.nodes["W"].getExpectations()
        W = [moment["E"] for moment in moments]
        tau = [cells[0] for cells in model.nodes["Tau"].getExpectation()]
        gains = [
            (w.T * t) @ w + np.diag(t @ (moment["E2"] - w**2))
            for w, t, moment in zip(W, tau, moments, strict=True)
        ]
        return {"n_factors": W[0].shape[1], "error": held_out_error(data.test, W, tau, gains)}

    return fit, describe


def _cca_zoo(data: Dataset, _: int) -> Method:
    from cca_zoo.probabilistic import GFA

    def describe(model: Any) -> dict[str, Any]:
        draws, tau, gains = model.posterior_samples_, [], []
        for m in range(len(data.train)):
            tau.append(np.mean(draws[f"noise_sd_{m}"] ** -2.0))
            rows = draws[f"W_{m}"].reshape(-1, model.n_components_)
            gains.append(tau[m] * rows.T @ rows / len(draws[f"W_{m}"]))
        error = held_out_error(data.test, model.weights_, tau, gains)
        return {"n_factors": int(model.n_components_), "error": error}

    return lambda: GFA(data.n_factors, random_state=0).fit(list(data.train)), describe


METHODS = {"r-path": _r_path, "solver": _solver, "mofapy2": _mofapy2, "cca-zoo": _cca_zoo}
PEERS = {"mofapy2": "mofapy2", "cca-zoo": "cca_zoo"}  # and the module that each needs
