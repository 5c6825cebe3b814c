import numpy as np
import pytest

from paris_lightning import prune
from paris_lightning.errors import UserError


def problem(seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(40, 5)), rng.normal(size=(40, 3)), rng.normal(size=(15, 5)), rng.normal(size=(15, 3))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("focus", "hardest"), [("all", 1), ("hardest", 1), ("hardest", 4)])
def test_each_deletion_is_the_best_refit(seed, focus, hardest):
    (phi, y, v, t), rng = problem(seed), np.random.default_rng(seed)
    own, theirs = rng.uniform(0.2, 2, 40), rng.uniform(0.2, 2, 15)
    result = prune(phi, y, v, t, count=25, ridge=0.5, focus=focus, hardest=hardest, weights=own, val_weights=theirs)

    def head(rows):
        return np.linalg.solve(phi[rows].T * own[rows] @ phi[rows] + 0.5 * np.eye(5), phi[rows].T * own[rows] @ y[rows])

    def errors(rows):
        return theirs * ((t - v @ head(rows)) ** 2).sum(1)

    kept = list(range(40))
    for row, change in zip(result.removed, result.delta_loss, strict=True):
        watched = np.argsort(-errors(kept))[: hardest if focus == "hardest" else None]
        changes = {k: (errors([j for j in kept if j != k]) - errors(kept))[watched].sum() for k in kept}
        assert row == min(changes, key=changes.get)
        assert change == pytest.approx(changes[row])
        kept.remove(row)
    np.testing.assert_allclose(result.coefficients, head(kept))


def test_blocks_stay_exact_and_classes_are_their_one_hot_rows():
    phi, y, v, t = problem(0)
    labels, val_labels = y.argmax(1), t.argmax(1)
    result = prune(phi, 10 * labels, v, 10 * val_labels, count=20, focus="all", classes=True, block_size=8)
    before, after = (
        prune(phi[rows], np.eye(3)[labels[rows]], v, t, count=0).coefficients for rows in (slice(None), result.kept)
    )
    change = np.sum((np.eye(3)[val_labels] - v @ after) ** 2 - (np.eye(3)[val_labels] - v @ before) ** 2)
    assert len(result.removed) == 20
    assert result.delta_loss.sum() == pytest.approx(change)


def test_outputs_that_differ_are_refused():
    phi, y, v, t = problem(0)
    with pytest.raises(UserError, match="same outputs"):
        prune(phi, y, v, t[:, :2], count=1)
