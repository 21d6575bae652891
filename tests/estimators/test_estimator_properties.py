"""What must hold on any data, checked on several seeds."""

import numpy as np
import pytest

from ccagfa import GroupFactorAnalysis
from tests.estimators.synthetic import PATTERN, arrays, assert_close, many_groups, with_holes

CASES = {
    "full rank": (arrays, {}),
    "low rank": (many_groups, {"rank": 1}),
    "feature noise": (arrays, {"noise": "feature"}),
    "holes": (lambda seed: with_holes(arrays(seed=seed)), {}),
    "wide": (lambda seed: arrays(16, seed), {}),
}
SAME = 1e-4  # rounding moves an iteration's path, within its stopping tolerance


@pytest.fixture(
    scope="module", params=[(name, seed) for name in CASES for seed in range(3)], ids=str
)
def case(request):
    name, seed = request.param
    make, settings = CASES[name]

    def fit(X):
        return GroupFactorAnalysis(**settings).fit(X)

    Ys = [np.round(Y * 2**20) / 2**20 for Y in make(seed=seed)]  # so that adding 1e8 is exact
    return Ys, fit(Ys), fit


def test_the_bound_never_falls_at_a_fixed_number_of_factors(case):
    model = case[1]
    steps = np.diff(model.lower_bounds_)[np.diff(model.factor_counts_) == 0]
    assert steps.min() >= -1e-10 * abs(model.lower_bound_)


def test_permuting_rows_permutes_the_factors(case):
    Ys, model, fit = case
    order = np.random.default_rng(0).permutation(len(Ys[0]))
    assert_close(fit([Y[order] for Y in Ys]).factors_, model.factors_[order], SAME)


def test_permuting_groups_permutes_the_loadings(case):
    Ys, model, fit = case
    other = fit(Ys[::-1])
    assert_close(other.factors_, model.factors_, SAME)
    assert_close(np.vstack(other.loadings_[::-1]), np.vstack(model.loadings_), SAME)


@pytest.mark.parametrize(("unit", "offset"), [(1e-8, 0), (1e8, 0), (1, 1e8)])
def test_a_groups_units_do_not_matter(case, unit, offset):
    Ys, model, fit = case
    other = fit([Ys[0] * unit + offset, *Ys[1:]])
    assert_close(other.factors_, model.factors_, SAME)
    assert_close(other.loadings_[0] / unit, model.loadings_[0], SAME)
    assert (other.activity() == model.activity()).all(axis=None)


def test_transform_of_training_rows_gives_their_factors(case):
    Ys, model, _ = case
    assert_close(model.transform(Ys), model.factors_, 1e-9)
    assert_close(model.transform([Y[5:6] for Y in Ys]), model.factors_[5:6], 1e-9)


def test_factors_come_in_order_and_with_a_fixed_sign(case):
    model = case[1]
    assert model.variance_explained().iloc[-1, :-1].is_monotonic_decreasing
    noise = model.noise_variance_
    W = np.vstack(
        [W / np.sqrt(np.reshape(v, (-1, 1))) for W, v in zip(model.loadings_, noise, strict=True)]
    )
    assert (W.max(axis=0) >= -W.min(axis=0)).all()


@pytest.mark.parametrize("seed", range(5))
def test_the_true_pattern_is_found(seed):
    found = GroupFactorAnalysis().fit(arrays(300, seed)).activity(0.01).to_numpy()
    assert sorted(map(tuple, found.T)) == sorted(map(tuple, PATTERN.T))
