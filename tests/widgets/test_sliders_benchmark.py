import time

import pytest
from ccagfa_widgets import ThresholdExplorer

from benchmarks.sliders import Slider, answer_times


def test_each_move_is_timed_and_one_that_fails_is_not(r_model):
    widget = ThresholdExplorer(r_model)
    slider = Slider("threshold", widget, "threshold", [1e-3, 0.01, 0.1])
    assert len(answer_times(slider, time.process_time)) == 2  # it was at the first already
    widget.rule = "alpha"
    with pytest.raises(RuntimeError, match="nothing changed"):
        answer_times(slider, time.process_time)
