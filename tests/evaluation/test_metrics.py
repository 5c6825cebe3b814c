import numpy as np
import pytest
import torch

from paris_lightning.evaluation.metrics import RMSE, SERA, PercentileRMSE, ThresholdRMSE, score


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
    assert (scores["crmse_at_-100"], scores["crmse_at_-200"]) == (30, None)


def test_sera_is_the_area_under_the_squared_error_curve():
    errors, relevance = torch.tensor(np.random.default_rng(0).random((2, 50)))
    area = np.mean([(errors[relevance >= t] ** 2).sum() for t in np.linspace(0, 1, 2001)])
    assert SERA()(errors, torch.zeros(50), relevance).item() == pytest.approx(area, rel=2e-3)
