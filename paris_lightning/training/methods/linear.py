"""Ridge regression on the inputs themselves."""

from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Context, Fit, Rows
from paris_lightning.errors import SettingError, number


@storable
@dataclass(frozen=True)
class LinearPredictor:
    coefficients: np.ndarray
    intercept: float

    def predict(self, rows: Rows) -> tuple[np.ndarray, None]:
        return rows.x @ self.coefficients + self.intercept, None


class Ridge:
    """Of the `penalties`, the one with the lowest validation RMSE is used. The intercept is free."""

    def __init__(self, *, penalties: list[float]) -> None:
        if not isinstance(penalties, list) or not penalties:
            raise SettingError("penalties", "a list of numbers, such as [1,10]", penalties)
        self.penalties = [number("penalties", penalty) for penalty in penalties]

    def fit(self, train: Rows, val: Rows, context: Context) -> Fit:
        counts = train.row_weights
        centre = counts @ train.x / counts.sum()
        mean = np.average(train.y, weights=counts)
        x = (train.x - centre) * np.sqrt(counts)[:, None]
        gram = x.T @ x
        moment = (train.y * np.sqrt(counts)) @ x
        solutions = [np.linalg.solve(gram + penalty * np.eye(len(gram)), moment) for penalty in self.penalties]
        fits = [LinearPredictor(weights, float(mean - centre @ weights)) for weights in solutions]
        best = int(np.argmin([np.average((fit.predict(val)[0] - val.y) ** 2, weights=val.weights) for fit in fits]))
        return Fit(fits[best], notes=[f"The validation rows chose the penalty {self.penalties[best]:g}."])
