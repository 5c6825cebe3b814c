"""The audit of a table that is in memory."""

from functools import partial
from typing import TYPE_CHECKING, Any

from paris_lightning.errors import UserError, whole

if TYPE_CHECKING:
    import pandas as pd


def audit(
    X: Any, y: Any, X_trusted: Any = None, y_trusted: Any = None, *, groups: Any = None, seed: int = 0
) -> "pd.DataFrame":
    """Judge every label of a table, and every number among its inputs.

    Args:
        X: an array of numbers, or a pandas, polars or Arrow table that may also hold text, dates and missing values.
        y: the labels. A row with none is left out. Text such as "<0.5" or ">1000" is a censored label.
        X_trusted: a few hundred rows whose labels are right. They show faults that a model would learn.
        y_trusted: their labels.
        groups: a label for each row. A row is then judged only by other groups.
        seed: seeds the networks.

    Returns:
        A line for each row with a label: `row`, `y`, `expected`, `score`, `verdict`, `reason` and `column`.
            Its `attrs["notes"]` says what the trusted rows showed, and where the suspects cluster.

    Examples:
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> X = rng.uniform(1, 2, (300, 2))
        >>> y = X.sum(axis=1) + rng.normal(0, 0.1, 300)  # simulated
        >>> y[7] *= 100  # a planted typo
        >>> audit(X, y).query("verdict == 'wrong'")["row"].tolist()
        [7]
    """
    from paris_lightning.contracts import Context
    from paris_lightning.diagnostics.auditing.datasets import auditor_of
    from paris_lightning.diagnostics.auditing.inputs import with_inputs
    from paris_lightning.tables import frames
    from paris_lightning.tables.prepare import Options, prepare, read_labelled_frame
    from paris_lightning.tables.table import Roles

    if (X_trusted is None) != (y_trusted is None):
        raise UserError("give both X_trusted and y_trusted, or neither")
    plain, censoring = frames.without_signs(y)
    frame = frames.as_frame(X)
    labels = frames.as_labels_array(plain, allow_missing=True)
    target = frames.name_of(y)
    roles = Roles(target, numeric=[target, *frames.unnamed_numeric_columns(frame)])  # every label is to be judged
    table = frames.training_table(frame, labels, roles, groups=frames.as_groups(groups), censoring=censoring)
    others = {}
    if X_trusted is not None:
        plain, censoring = frames.without_signs(y_trusted)
        trusted_frame = frames.as_frame(X_trusted)
        trusted_labels = frames.as_labels_array(plain, allow_missing=True)
        others["val"] = partial(read_labelled_frame, trusted_frame, trusted_labels, "X_trusted", censoring=censoring)
    dataset = prepare(table, roles, Options(), validate=False, others=others)
    context = Context(whole("seed", seed, 0))
    found = with_inputs(auditor_of(dataset, context), dataset.recipe, context)
    found.table.attrs["notes"] = found.notes
    return found.table
