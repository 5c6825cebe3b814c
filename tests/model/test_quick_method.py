"""The method of a table's quick fits. All data are simulated."""

import numpy as np
import pandas as pd
import pytest

from paris_lightning.contracts import Context, Rows
from paris_lightning.model.quick_method import QuickMethod
from paris_lightning.tables.splits import cross_splits

LAWS = {
    "a sum with an interaction": lambda x: x[:, 0] + 2 * np.sign(x[:, 1]) * (x[:, 2] > 0),
    "a product": lambda x: 100 * np.exp(x[:, 0] + x[:, 1] / 2),
}


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_it_learns_the_mean_of_held_out_and_of_new_rows(law):
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(2, 1500, 3)).astype(np.float32)
    rows = Rows(x, law(x) * rng.uniform(0.7, 1.3, len(x)), pd.DataFrame(index=range(len(x))))
    fit = QuickMethod().fit(rows, rows.emptied(), Context(splits=cross_splits(rows, 3, 0.2)))
    predictions, _ = fit.predictor.predict(Rows(new, rows.y, rows.info))
    assert np.std(predictions - law(new)) < 0.2 * law(new).std()
    assert np.std(fit.validation.predictions - law(x[fit.validation.held])) < 0.2 * law(x).std()
