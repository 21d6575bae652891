"""What the estimators promise for missing cells and for a noise level per feature."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import FactorAnalysis

from benchmarks.imputation import hidden_error, hide
from benchmarks.workloads import WORKLOADS, Workload
from ccagfa import BayesianCCA, GroupFactorAnalysis, select_rank

THREE = replace(WORKLOADS["three"], n_samples=300)
WIDE_GROUPS = Workload(300, (30, 25), 4, 8)  # large enough for one eigendecomposition a group
NOISES = ["group", "feature"]


def holed(workload, holes, seed=0):
    whole = workload.split(seed)[0]
    return hide(whole, holes, seed + 100), whole


def assert_never_falls(model):
    assert model.n_iter_ > 2
    assert np.diff(model.lower_bounds_).min() > -1e-9 * abs(model.lower_bound_)


@pytest.mark.parametrize("rank", ["full", 1])
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("holes", ["0%", "50%", "group"])
@pytest.mark.parametrize("workload", [THREE, WIDE_GROUPS], ids=["three", "wide groups"])
def test_the_bound_never_falls_and_transform_gives_the_factors(workload, holes, noise, rank):
    visible, _ = holed(workload, holes)
    model = GroupFactorAnalysis(noise=noise, rank=rank).fit(visible)
    assert model.converged_
    assert_never_falls(model)
    assert_allclose(model.transform(visible), model.factors_, atol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_the_true_number_of_factors_is_found_with_30_percent_hidden(seed):
    assert GroupFactorAnalysis().fit(holed(THREE, "30%", seed)[0]).n_factors_ == 7


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("holes", ["10%", "30%", "50%", "group"])
def test_90_percent_intervals_cover_87_to_93_percent(holes, noise):
    imputed, predicted = [], []
    for seed in range(3):
        (visible, whole), test = holed(THREE, holes, seed), THREE.split(seed)[1]
        model = GroupFactorAnalysis(noise=noise).fit(visible)
        mean, sd = map(np.hstack, model.impute(visible, return_std=True))
        imputed.append((abs(mean - np.hstack(whole)) < 1.645 * sd)[np.isnan(np.hstack(visible))])
        mean, sd = map(np.hstack, model.predict(hide(test, holes, seed), return_std=True))
        predicted.append(abs(mean - np.hstack(test)) < 1.645 * sd)
    assert 0.87 < np.concatenate(imputed).mean() < 0.93
    assert 0.87 < np.mean(predicted) < 0.93


def test_imputation_is_nearly_as_good_as_with_a_model_of_the_whole_data():
    visible, whole = holed(replace(THREE, n_samples=1500), "30%")
    own, informed = (
        hidden_error(np.hstack(GroupFactorAnalysis().fit(data).impute(visible)), visible, whole)
        for data in (visible, whole)
    )
    assert informed < own < 1.03 * informed


def test_means_are_learnt_when_other_cells_decide_what_is_missing():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(600, 1))
    X, Y = z + 0.3 * rng.normal(size=(600, 6)), 5 + z + 0.3 * rng.normal(size=(600, 4))
    seen = np.where(X[:, :1] > 0, np.nan, Y)
    assert abs(np.nanmean(seen) - Y.mean()) > 0.6
    assert_allclose(GroupFactorAnalysis().fit([X, seen]).mean_[1], Y.mean(axis=0), atol=0.1)


def test_one_hole_changes_little():
    whole = THREE.split(0)[0]
    visible = [Y.copy() for Y in whole]
    visible[1][3, 4] = np.nan
    a, b = (GroupFactorAnalysis(tol=1e-5).fit(data) for data in (whole, visible))
    assert 0 < b.lower_bound_ - a.lower_bound_ < 5
    assert_allclose(np.hstack(b.predict(whole)), np.hstack(a.predict(whole)), atol=0.05)


@pytest.mark.parametrize("noise", NOISES)
def test_units_means_and_the_order_of_rows_do_not_matter(noise):
    visible, _ = holed(THREE, "30%")
    order = np.random.default_rng(0).permutation(300)
    changed = [visible[0][order] * 1e-8, visible[1][order] * 1e8, visible[2][order] + 1e6]
    a, b = (GroupFactorAnalysis(noise=noise).fit(data) for data in (visible, changed))
    assert_allclose(b.factors_, a.factors_[order], atol=1e-5)


def test_the_result_does_not_depend_on_the_threads():
    visible, _ = holed(Workload(400, (150, 100), 9, 12), "30%")
    a, b = (GroupFactorAnalysis(n_jobs=n_jobs).fit(visible) for n_jobs in (1, 2))
    assert_array_equal(a.factors_, b.factors_)


def test_tall_partly_paired_data_are_fitted_through_their_cross_products():
    visible, _ = holed(replace(THREE, n_samples=20_000), "group")
    model = GroupFactorAnalysis().fit(visible)
    assert model.n_factors_ == 7
    assert_allclose(model.noise_variance_, 1, atol=0.03)
    assert_allclose(model.transform(visible), model.factors_, atol=1e-9)


@pytest.mark.parametrize("noise", NOISES)
def test_an_empty_row_and_a_column_of_two_cells_are_harmless(noise):
    visible, _ = holed(THREE, "10%")
    for Y in visible:
        Y[0] = np.nan
    visible[0][1:, 0] = [1.0, 2.0, *[np.nan] * 297]
    model = GroupFactorAnalysis(noise=noise).fit(visible)
    assert model.n_factors_ == 7
    assert_array_equal(model.factors_[0], 0)
    assert np.isfinite(model.impute(visible, return_std=True)).all()


def test_groups_that_are_never_seen_together_predict_nothing_of_each_other():
    X, Y = replace(WORKLOADS["cca"], n_samples=400).split(0)[0]
    X[:200], Y[200:] = np.nan, np.nan
    model = GroupFactorAnalysis().fit([X, Y])
    assert_never_falls(model)
    assert model.predict([X, None], target=1)[200:].std(axis=0).max() < 0.1 * np.nanstd(Y)


def test_noise_with_holes_has_no_factors():
    noise = np.random.default_rng(0).normal(size=(2, 200, 12))
    with pytest.warns(UserWarning, match="(?i)no factor"):
        model = GroupFactorAnalysis().fit(hide(list(noise), "30%", 0))
    assert model.n_factors_ == 0


def test_rank_selection_variance_and_correlations_work_with_holes():
    visible, whole = holed(THREE, "30%")
    assert np.isfinite(select_rank(visible, [1, "full"], cv=2).table["cv_error"]).all()
    a, b = (BayesianCCA().fit(data[:2]) for data in (visible, whole))
    assert_allclose(
        a.variance_explained().iloc[:, -1], b.variance_explained().iloc[:, -1], atol=0.03
    )
    assert_allclose(max(a.correlations_), max(b.correlations_), atol=0.05)


def uneven_noise(n_features, n_rows=2000):
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(n_rows, 3)) @ rng.normal(size=(3, n_features))
    return signal + rng.normal(size=signal.shape) * np.geomspace(0.3, 3, n_features)


@pytest.mark.parametrize("n_features", [12, 40])
def test_one_group_with_feature_noise_is_factor_analysis(n_features):
    X = uneven_noise(n_features)
    model = GroupFactorAnalysis(noise="feature").fit(X)
    reference = FactorAnalysis(3, tol=1e-5, max_iter=10_000, svd_method="lapack").fit(X)
    assert model.n_factors_ == 3
    W, noise = model.loadings_[0], model.noise_variance_[0]
    assert_allclose(noise, reference.noise_variance_, rtol=0.02, atol=0.005)
    scales = np.outer(X.std(axis=0), X.std(axis=0))
    assert_allclose(
        (W @ W.T + np.diag(noise)) / scales, reference.get_covariance() / scales, atol=0.01
    )
    assert_allclose(model.score(X), reference.score(X), atol=0.005)


@pytest.mark.parametrize("holes", ["0%", "10%"])
@pytest.mark.parametrize("n_features", [12, 40])
def test_duplicated_and_collinear_columns_do_not_collapse(n_features, holes):
    X = uneven_noise(n_features, 300)
    X = hide([np.column_stack([X, X[:, 5], X[:, 6] + X[:, 7]])], holes, 0)[0]
    model = GroupFactorAnalysis(noise="feature").fit(X)
    assert_never_falls(model)
    assert (model.noise_variance_[0] / np.nanvar(X, axis=0)).min() == pytest.approx(1e-3, rel=0.5)
    assert 3 <= model.n_factors_ <= 6
    assert np.isfinite(model.score(X))
