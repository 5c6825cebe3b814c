"""PARISRegressor on a simulated table with a long-tailed price, and its audited rows in another model."""

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import root_mean_squared_error
from sklearn.model_selection import train_test_split

from paris_lightning import PARISRegressor

rng = np.random.default_rng(0)
X = pd.DataFrame({"area": rng.lognormal(4, 0.4, 2000), "town": pd.Categorical(rng.choice(["Lyon", "Nice"], 2000))})
y = X["area"] * np.where(X["town"] == "Nice", 5, 3) * rng.lognormal(0, 0.3, 2000)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

y_train.iloc[:5] *= 100  # planted typos

paris = PARISRegressor(tradeoff=0.05)  # accept 5% more overall error for a better tail
X_kept, y_kept = paris.fit_resample(X_train, y_train)
trees = HistGradientBoostingRegressor(max_depth=2).fit(X_kept, y_kept)

print(f"simulated data: rows {sorted(paris.removed_indices_.tolist())} of {len(X_train)} are wrong")
tail = y_test >= y_test.quantile(0.9)
for name, model in {"PARIS": paris, "trees on the kept rows": trees}.items():
    overall = root_mean_squared_error(y_test, model.predict(X_test))
    rare = root_mean_squared_error(y_test[tail], model.predict(X_test[tail]))
    print(f"{name}: RMSE {overall:.0f}, in the dearest tenth {rare:.0f}")
