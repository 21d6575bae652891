import ipywidgets
import numpy as np
import pytest
from ccagfa_widgets import ThresholdExplorer

from ccagfa import GFAModel, GFAtrim
from ccagfa._summaries import kind_counts, variance_kept
from ccagfa._summaries.threshold_path import threshold_path
from tests.widgets.support import control, part, parts, pictures, status, words


@pytest.mark.parametrize("threshold", [1e-7, 1e-3, 0.2])
def test_trimmed_is_gfatrims(r_model, threshold):
    widget = ThresholdExplorer(r_model, threshold=0.05)
    widget.threshold = threshold
    expected = GFAtrim(r_model, threshold)
    assert list(widget.trimmed) == list(expected)
    for field in expected:
        np.testing.assert_array_equal(widget.trimmed[field], expected[field])


def test_an_estimator_is_trimmed_as_gfatrim_would(estimator):
    trimmed = ThresholdExplorer(estimator, threshold=0.2).trimmed
    expected = GFAtrim(estimator.to_r(), 0.2)
    assert trimmed.n_factors_ == expected["K"] < estimator.n_factors_
    np.testing.assert_array_equal(
        np.vstack([*trimmed.loadings_.values()]), np.vstack(expected["W"])
    )


def test_the_counts_are_the_true_ones(model):
    widget = ThresholdExplorer(model, threshold=0.01)
    assert [widget.counts[kind] for kind in ("shared", "partly shared", "private")] == [1, 1, 1]
    assert "1 partly shared" in words(widget, "counts")
    assert f"{widget.variance_kept:.1%} variance kept" in words(widget, "counts")


def test_the_slider_redraws_every_picture(model):
    widget = ThresholdExplorer(model)
    before, kept = pictures(widget), widget.variance_kept
    control(widget, "threshold").value = 0.3
    assert widget.threshold == 0.3
    assert widget.variance_kept < kept
    assert all(old != new for old, new in zip(before, pictures(widget), strict=True))


@pytest.mark.parametrize("threshold", [0, 1e-12, 0.0123456])
def test_a_threshold_from_code_is_kept_exactly(model, threshold):
    widget = ThresholdExplorer(model)
    widget.threshold = threshold
    assert (widget.threshold, widget.error) == (threshold, "")
    assert control(widget, "threshold").value == pytest.approx(max(threshold, 1e-7), rel=0.1)


def test_a_negative_number_in_the_box_is_refused_in_the_widget(estimator):
    widget = ThresholdExplorer(estimator)
    box = next(p for p in parts(widget) if isinstance(p, ipywidgets.FloatText))
    box.value = -1
    assert "less than 0" in widget.error
    assert box.value == widget.threshold == 1e-3
    box.value = 0.0123
    assert (widget.threshold, widget.error) == (0.0123, "")


def test_the_papers_rule_keeps_what_has_a_small_alpha(r_model):
    widget = ThresholdExplorer(r_model)
    control(widget, "rule").value = "alpha"
    widget.max_alpha = limit = float(np.quantile(r_model["alpha"], 0.3))
    active = r_model["alpha"] < limit
    assert isinstance(widget.trimmed, GFAModel)
    nonzero = [np.asarray(W).any(axis=0) for W in widget.trimmed["W"]]
    np.testing.assert_array_equal(nonzero, active[:, active.any(axis=0)])


def test_trimming_everything_from_an_r_model_is_an_error_that_passes(r_model):
    widget = ThresholdExplorer(r_model, threshold=100)
    assert widget.trimmed is None
    assert "leaves no factor" in status(widget)
    assert widget.counts["dropped"] == r_model["K"]
    widget.threshold = 1e-3
    assert (widget.error, widget.trimmed["trimmed"]) == ("", True)


@pytest.mark.filterwarnings("error")
def test_gfatrims_warning_appears_in_the_widget_only(r_model):
    noisy = GFAModel(dict(r_model) | {"tau": r_model["D"] / r_model["datavar"]})
    assert "Noise explains nearly all" in status(ThresholdExplorer(noisy))


def test_trimming_everything_from_an_estimator_leaves_no_factors(estimator):
    widget = ThresholdExplorer(estimator, threshold=100)
    assert (widget.trimmed.n_factors_, widget.variance_kept, widget.error) == (0, 0, "")


def test_the_model_can_be_replaced_but_only_by_a_model(estimator, r_model):
    widget = ThresholdExplorer(estimator)
    widget.model = dict(r_model)
    assert isinstance(widget.trimmed, GFAModel)
    with pytest.raises(TypeError, match="fitted"):
        widget.model = np.eye(3)


def test_sorting_reorders_the_groups(estimator):
    widget = ThresholdExplorer(estimator)
    before = part(widget, "activity").value
    control(widget, "sort_groups").value = True
    assert part(widget, "activity").value != before


@pytest.mark.parametrize("rule", ["trim", "alpha"])
def test_the_curves_agree_with_the_counts_at_each_threshold(estimator, rule):
    thresholds = np.geomspace(1e-6, 1e5, 45)
    path = threshold_path(estimator._named_posterior().posterior, thresholds, rule)
    assert len(np.unique(path.counts, axis=0)) > 2
    for threshold, counts, kept in zip(*path, strict=True):
        assert counts.tolist() == list(kind_counts(estimator, threshold, rule=rule).values())
        assert kept == pytest.approx(variance_kept(estimator, threshold, rule=rule))
