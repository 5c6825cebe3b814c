"""The labels of a rate, as a method learns them."""

from dataclasses import replace

import numpy as np

from paris_lightning.contracts import Dataset, Rows


def as_rates(dataset: Dataset) -> Dataset:
    """Each label over its exposure, which also weights the row. A table with no exposure stays as it is."""
    if dataset.train.exposure is None:
        return dataset
    learned = dataset.learned_rows()
    mean_weight = np.mean(learned.row_weights * learned.row_exposure)

    def per_unit(rows: Rows) -> Rows:
        return replace(rows, y=rows.y / rows.row_exposure, weights=rows.row_weights * rows.row_exposure / mean_weight)

    return replace(dataset, train=per_unit(dataset.train), val=per_unit(dataset.val), bounds=(0.0, None))
