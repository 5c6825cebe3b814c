"""One exact deletion, beside the paper's step on a dense matrix. The sizes are those of a storm fold."""

import numpy as np
from measuring import of_call

from paris_lightning import prune

ROWS, VAL_ROWS, WIDTH, COUNT, RIDGE = 13_588, 3_440, 51, 1_766, 10.0


def deletion():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((ROWS + VAL_ROWS, 12))
    features = np.maximum(x @ rng.standard_normal((12, WIDTH)) / 3, 0)
    features[:, -1] = 1
    labels = np.exp(0.6 * x[:, 0]) + 0.3 * x[:, 1] + 0.2 * rng.standard_t(4, len(x))
    problem = phi, y, v, t = features[:ROWS], labels[:ROWS], features[ROWS:], labels[ROWS:]

    inner, s = v @ phi.T, np.empty((VAL_ROWS, ROWS))
    dual = (y - phi @ np.linalg.solve(phi.T @ phi + RIDGE * np.eye(WIDTH), y @ phi)) / RIDGE

    def dense_step():
        np.multiply(inner, dual, out=s)
        residuals = t - s.sum(1)
        worst = np.argmax(residuals**2)
        return np.argmin(s[worst] * (2 * residuals[worst] + s[worst]))

    assert prune(*problem, count=1, ridge=RIDGE, rule="paper").removed[0] == dense_step()
    prune(*problem, count=1, ridge=RIDGE)
    ours = of_call(lambda: prune(*problem, count=COUNT, ridge=RIDGE))
    return ours._replace(seconds=ours.seconds / COUNT, gigabytes=None), of_call(dense_step)
