from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from paris_lightning.diagnostics.auditing.scatter import plot_labels


@pytest.mark.parametrize("wrong", [[5e3], [226e3], [-9999, 1e5], [1e9], [-1e12, 1e30]])
@pytest.mark.parametrize("narrow", [False, True])
def test_the_numbers_on_a_compressed_axis_stay_apart(wrong, narrow):
    expected = np.linspace(60, 620, 50)
    expected = 2010 + expected / 100 if narrow else expected
    table = pd.DataFrame({"expected": expected, "y": expected - 0.17, "verdict": "ok"})
    table.loc[: len(wrong) - 1, ["y", "verdict"]] = [[value, "wrong"] for value in wrong]
    figure = plot_labels(table, "price", {"wrong": "red", "ok": "grey"})
    figure.draw_without_rendering()
    (axes,) = figure.axes
    boxes = [label.get_window_extent() for label in axes.get_yticklabels()]
    low, high = axes.transLimits.transform(axes.transScale.transform(np.c_[expected, expected]))[[0, -1], 1]
    assert len(boxes) >= 3
    assert high - low > 0.4
    assert all(lower.y1 < upper.y0 for lower, upper in pairwise(boxes))
