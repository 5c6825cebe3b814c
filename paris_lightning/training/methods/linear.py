"""Ridge regression on the inputs themselves."""

from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.ridge import solve_ridge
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
        weights = train.row_weights
        centre = weights @ train.x / weights.sum()
        centred = train.x - centre
        mean = np.average(train.y, weights=weights)
        fits = []
        losses = []
        for penalty in self.penalties:
            coefficients = solve_ridge(centred, train.y, penalty, weights)
            fit = LinearPredictor(coefficients, float(mean - centre @ coefficients))
            fits.append(fit)
            losses.append(np.average((fit.predict(val)[0] - val.y) ** 2, weights=val.weights))
        best = int(np.argmin(losses))
        return Fit(fits[best], notes=[f"The validation rows chose the penalty {self.penalties[best]:g}."])
