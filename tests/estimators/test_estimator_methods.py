import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.stats import multivariate_normal
from sklearn.exceptions import NotFittedError

from ccagfa import BayesianCCA, GroupFactorAnalysis
from tests.estimators.synthetic import (
    NAMES,
    SIZES,
    arrays,
    assert_close,
    frames,
    many_groups,
    with_holes,
)

FACTORS = ["factor1", "factor2", "factor3", "factor4"]


def test_labelled_in_labelled_out(labelled_model, plain_model):
    data, model = frames(), labelled_model
    assert model.factors_.index.equals(data["genes"].index)
    assert list(model.factors_.columns) == list(model.alpha_.columns) == FACTORS
    assert list(model.alpha_.index) == list(model.noise_variance_.index) == list(NAMES)
    assert model.loadings_["lipids"].index.equals(data["lipids"].columns)
    assert_close(model.mean_["lipids"], data["lipids"].mean())
    assert_close(model.noise_variance_, [0.25] * 3, 0.25)
    assert type(plain_model.factors_) is type(plain_model.transform(arrays())) is np.ndarray
    assert_close(model.factors_, plain_model.factors_)


def test_low_rank_attributes():
    model = GroupFactorAnalysis(rank=1).fit(many_groups())
    assert model.rank_ == 1
    sides = model.group_embedding_[:, 0] > model.group_embedding_.mean()
    assert (sides[::2] == sides[0]).all()
    assert (sides[1::2] != sides[0]).all()
    full = GroupFactorAnalysis(rank=3).fit(arrays())
    assert (full.rank_, full.group_embedding_) == ("full", None)


def test_attributes_follow_a_refit():
    model = GroupFactorAnalysis()
    with pytest.raises(NotFittedError):
        model.loadings_  # noqa: B018
    assert len(model.fit(arrays()).loadings_) == 3
    assert len(model.fit(arrays()[:2]).loadings_) == 2


def test_editing_an_attribute_leaves_the_model_alone():
    model = GroupFactorAnalysis().fit(arrays())
    before = model.predict(arrays(), target=0)
    model.loadings_[0] *= 0
    model.mean_[0] += 1
    np.testing.assert_array_equal(model.predict(arrays(), target=0), before)


@pytest.mark.parametrize(
    "held", [None, "anything", np.full((3, 2), np.inf), frames(seed=1)["lipids"]]
)
def test_the_targets_own_data_are_ignored(labelled_model, held):
    data = frames()
    expected = labelled_model.predict({"genes": data["genes"], "traits": data["traits"]}, "lipids")
    assert_frame_equal(labelled_model.predict({**data, "lipids": held}, target="lipids"), expected)
    assert expected.columns.equals(data["lipids"].columns)
    assert ((expected - data["lipids"]) ** 2).mean().mean() < 0.5


def test_predicting_every_group_equals_predicting_each(labelled_model):
    data = frames(seed=0)
    means, stds = labelled_model.predict(data, return_std=True)
    for name in NAMES:
        mean, std = labelled_model.predict(data, target=name, return_std=True)
        assert_frame_equal(means[name], mean)
        assert_frame_equal(stds[name], std)


def test_several_targets(labelled_model):
    both = labelled_model.predict(frames(), target=["traits", "genes"])
    assert list(both) == ["traits", "genes"]
    assert_frame_equal(
        both["genes"], labelled_model.predict({"lipids": frames()["lipids"]}, "genes")
    )
    with pytest.raises(ValueError, match="no group other than the target"):
        labelled_model.predict(frames(), target=list(NAMES))


def test_one_table_comes_back_in_its_own_column_order(labelled_model):
    table = pd.concat(frames().values(), axis=1).sample(frac=1, axis=1, random_state=0)
    model = GroupFactorAnalysis(groups=[name[0] for name in table]).fit(table)
    expected = pd.concat(labelled_model.predict(frames()).values(), axis=1)[table.columns]
    assert_frame_equal(model.predict(table), expected, atol=1e-4)
    assert_close(model.predict(table.to_numpy()), expected, 1e-4)
    assert list(model.sample(2).columns) == list(model.feature_names_in_) == list(table.columns)
    others = table.loc[:, [name[0] != "l" for name in table]]
    for X in others, others.to_numpy(), table.assign(l0="unknown"):
        assert_close(model.predict(X, target="l"), model.predict(table, target="l"))


def test_one_sample_may_be_a_vector(labelled_model):
    expected = labelled_model.factors_.loc[["s4"]].rename_axis(None)
    rows = {name: frame.loc["s4"] for name, frame in frames().items()}
    assert_frame_equal(labelled_model.transform(rows), expected)
    assert_frame_equal(labelled_model.transform(pd.concat(rows.values())), expected)
    assert_close(labelled_model.transform([Y[4] for Y in arrays()]), expected)


def test_new_data_of_the_wrong_shape(plain_model):
    a, b, c = arrays()
    with pytest.raises(ValueError, match="X has 2 groups, but the model has 3"):
        plain_model.transform([a, b])
    with pytest.raises(ValueError, match="group 1 has 5 columns, but the model was fitted on 6"):
        plain_model.transform([a, c, b])
    assert_close(plain_model.predict([a, c], target=1), plain_model.predict([a, b, c], target=1))


@pytest.mark.parametrize("settings", [{}, {"standardize": True}, {"noise": "feature"}])
def test_score_is_the_gaussian_log_likelihood_in_the_datas_units(settings):
    Ys = [Y * unit for Y, unit in zip(arrays(150), (1, 10, 0.1), strict=True)]
    model = GroupFactorAnalysis(**settings).fit([Y[:120] for Y in Ys])
    W, scale, mean = (np.concatenate(a) for a in (model.loadings_, model.scale_, model.mean_))
    noise = np.concatenate(
        [np.broadcast_to(v, d) for v, d in zip(model.noise_variance_, SIZES, strict=True)]
    )
    cov = (W @ W.T + np.diag(noise)) * np.outer(scale, scale)
    new = np.hstack(Ys)[120:]
    assert model.score(new) == pytest.approx(multivariate_normal(mean, cov).logpdf(new).mean())
    new[:, :10] = np.nan
    marginal = multivariate_normal(mean[10:], cov[10:, 10:]).logpdf(new[:, 10:])
    assert_close(model.score_samples(new), marginal)


@pytest.mark.parametrize("settings", [{}, {"standardize": True}, {"noise": "feature"}])
def test_impute_keeps_observed_cells_and_covers_hidden_ones(settings):
    truth = [Y * 10 for Y in arrays(300)]
    holed = with_holes(truth)
    model = GroupFactorAnalysis(**settings).fit(holed)
    filled, std = map(np.hstack, model.impute(holed, return_std=True))
    hidden, truth = np.isnan(np.hstack(holed)), np.hstack(truth)
    np.testing.assert_array_equal(filled[~hidden], truth[~hidden])
    assert (std[~hidden] == 0).all()
    assert 0.87 <= np.mean((np.abs(filled - truth) < 1.645 * std)[hidden]) <= 0.93


def test_samples_resemble_the_data():
    model = GroupFactorAnalysis(standardize=True).fit(arrays(2000))
    drawn, Z = model.sample(5000, random_state=0, return_factors=True)
    assert_close(np.cov(np.hstack(drawn).T), np.cov(np.hstack(arrays(2000)).T), 0.08)
    assert_close(np.hstack(drawn).mean(axis=0), np.full(19, 3), 0.06)
    assert np.corrcoef(model.transform(drawn)[:, 0], Z[:, 0])[0, 1] > 0.9
    np.testing.assert_array_equal(model.sample(5000, random_state=0)[0], drawn[0])


def test_reconstruct_adds_up_over_factors(labelled_model):
    model, mean = labelled_model, labelled_model.mean_["genes"]
    whole = model.reconstruct()["genes"]
    assert_frame_equal(whole, model.factors_ @ model.loadings_["genes"].T + mean)
    first, rest = (model.reconstruct(factors=f)["genes"] for f in ("factor1", [1, 2, 3]))
    assert_frame_equal(first + rest - mean, whole)
    assert_frame_equal(
        model.reconstruct(frames(), factors=[True, False, False, False])["genes"], first
    )
    assert_frame_equal(model.inverse_transform(model.factors_)["genes"], whole)


def test_trim_returns_a_sparser_copy(labelled_model):
    trimmed = labelled_model.trim(0.01)
    assert (trimmed.activity() == labelled_model.activity(0.01)).all(axis=None)
    used = [(W != 0).any().tolist() for W in trimmed.loadings_.values()]
    assert used == trimmed.activity().to_numpy().tolist()
    assert labelled_model.trim(100).n_factors_ == 0
    assert labelled_model.n_factors_ == 4


def test_cca_splits_shared_from_private_factors():
    data = {name: frames(400)[name] for name in ("genes", "traits")}
    model = BayesianCCA().fit(data).trim(0.01)
    (shared,) = model.shared_factors_
    assert [len(own) for own in model.private_factors_.values()] == [2, 1]
    a, b = (model.transform({name: Y}).iloc[:, shared] for name, Y in data.items())
    assert model.correlations_.iloc[shared] == pytest.approx(a.corr(b), abs=0.01)
    assert a.corr(b) > 0.8


def test_cca_takes_x_and_y():
    X, Y, _ = arrays()
    paired, listed = BayesianCCA().fit(X, Y), BayesianCCA().fit([X, Y])
    assert_close(paired.predict(X), listed.predict([X, None], target=1))
    assert_close(paired.transform(X), listed.transform([X, None]))
    assert paired.score(X, Y) == listed.score([X, Y])


@pytest.mark.parametrize(("X", "count"), [(arrays(), 3), (arrays()[0], 1)])
def test_cca_needs_two_groups(X, count):
    with pytest.raises(ValueError, match=f"exactly two groups; got {count}"):
        BayesianCCA().fit(X)


def test_a_second_table_is_not_ignored_in_silence():
    with pytest.warns(UserWarning, match="y is ignored"):
        GroupFactorAnalysis().fit(*arrays()[:2])
