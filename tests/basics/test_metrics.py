import numpy as np
import pytest
import torch

from paris_lightning.basics.metrics.errors import RMSE, PercentileRMSE, ThresholdRMSE, score
from paris_lightning.basics.metrics.imbalanced import Scoring, mean_errors, shots
from paris_lightning.errors import UserError


def test_metrics_pool_their_batches():
    targets = torch.arange(100.0)
    predictions = targets + torch.where(targets < 10, 3.0, 1.0)
    for metric, expected in [
        (RMSE(), 1.8**0.5),
        (ThresholdRMSE(19), 5**0.5),
        (PercentileRMSE(10), 3),
        (PercentileRMSE(10, "high"), 1),
    ]:
        for rows in torch.arange(100).split(7):
            metric.update(predictions[rows], targets[rows])
        assert metric.compute().item() == pytest.approx(expected)


def test_a_threshold_that_no_row_reaches_has_no_score():
    scores = score(np.array([-90.0, 0]), np.array([-120.0, 0]), "low", (-100, -200))
    assert scores["crmse_at_-100"] == 30
    assert scores["crmse_at_-200"] is None


def test_sera_is_the_area_under_the_squared_error_curve():
    errors, y = np.random.default_rng(0).random((2, 50))
    relevance = 3 * y**2 - 2 * y**3
    area = np.mean([(errors[relevance >= t] ** 2).sum() for t in np.linspace(0, 1, 2001)])
    scores = Scoring(relevance=[[0, 0], [1, 1]]).score_sample(y + errors, y, y, "high")
    assert scores["sera"] == pytest.approx(area, rel=2e-3)


def test_f1_weighs_each_event_by_its_relevance():
    scoring = Scoring(relevance=[[10, 0], [20, 1]], threshold=0.5, tolerance=1.0)
    y, predictions = np.array([20.0, 15, 30, 0, 0]), np.array([20.5, 15, 0, 25, 25])
    scores = scoring.score_sample(predictions, y, np.array([-1.0, 1]), "high")
    assert (scores["recall"], scores["precision"], scores["f1"]) == pytest.approx((1.5 / 2.5, 1.5 / 3.5, 0.5))


def test_the_mean_errors():
    assert mean_errors(np.array([1.0, 4, 16]), 1.0) == pytest.approx({"mae": 7, "gm": 4})


def test_at_the_size_of_agedb_the_shots_are_the_papers():
    counts = np.r_[[101, 100, 20, 19], np.full(95, 124), 180]
    train = np.repeat(np.linspace(0, 1, 100), counts)
    found = shots(train, np.r_[np.linspace(0, 1, 100)[:4], 2])
    assert [name for row in range(5) for name in found if found[name][row]] == [
        "many",
        "medium",
        "medium",
        "few",
        "few",
    ]


@pytest.mark.parametrize("points", [[1, 2], [[1, 0]], [[1, 0], [1, 1]], [[1, 0], [2, 3]], "high"])
def test_bad_control_points_are_refused(points):
    with pytest.raises(UserError, match="pairs of a value and its relevance"):
        Scoring(relevance=points)
