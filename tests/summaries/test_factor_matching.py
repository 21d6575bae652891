from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ccagfa import match_factors
from ccagfa._posterior.ordering import take_factors
from ccagfa._summaries.matching import match_columns, stability
from tests.summaries.models import fitted, with_names, without_names

P = fitted()
SHUFFLED = take_factors(P, np.array([2, 0, 3, 1]), np.array([-1, 1, 1, -1]))


@pytest.mark.parametrize("on", ["auto", "loadings", "scores"])
@pytest.mark.parametrize("label", [with_names, without_names])
def test_order_and_signs_are_undone(on, label):
    table = match_factors(with_names(P), label(SHUFFLED), on=on)
    assert table["match"].tolist() == ["factor2", "factor4", "factor1", "factor3"]
    assert_allclose(SHUFFLED.W[:, table["position"]] * table["sign"].to_numpy(), P.W)
    assert_allclose(table["similarity"], 1)


def test_a_factor_that_the_other_fit_lacks_has_no_partner():
    table = match_factors(with_names(P), with_names(take_factors(P, np.array([3, 0]))))
    assert table["position"].tolist() == [1, -1, -1, 0]
    assert table["match"].isna().tolist() == [False, True, True, False]
    assert table.loc["factor2", ["sign", "similarity"]].tolist() == [0, 0]


def test_features_pair_up_by_name():
    names = list("abcdefgh")
    backwards = replace(SHUFFLED, W=np.vstack([SHUFFLED.W[rows][::-1] for rows in P.slices]))
    table = match_factors(
        with_names(P, features=names), with_names(backwards, features=names[::-1])
    )
    assert_allclose(table["similarity"], 1)


def test_models_of_other_features_match_on_their_common_samples():
    samples = [f"s{i}" for i in range(119, 19, -1)]
    other = with_names(replace(SHUFFLED, Z=SHUFFLED.Z[:19:-1]), list("xyz"), samples=samples)
    assert_allclose(match_factors(with_names(P), other)["similarity"], 1)
    with pytest.raises(ValueError, match="no features in common"):
        match_factors(with_names(P), other, on="loadings")


def test_the_pairing_is_the_best_overall_and_not_greedy():
    second = np.array([[0.7, 0.65], [0.6, 0.0], [0.387, 0.76]])
    assert match_columns(np.eye(3)[:, :2], second).partner.tolist() == [1, 0]


def test_stability_is_the_mean_similarity_over_restarts():
    lacks_the_last = take_factors(P, np.arange(3))
    assert_allclose(stability(P, [SHUFFLED, lacks_the_last]), [1, 1, 1, 0.5])
    assert np.isnan(stability(P, [])).all()
    assert stability(take_factors(P, np.arange(0)), [P]).shape == (0,)
