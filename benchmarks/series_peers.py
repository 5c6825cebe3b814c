"""The peers of series.py, on the inputs that a careful user would make by hand."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

SEASONS = {"h": (24, 168), "D": (7, 364), "7D": (4, 52), "MS": (3, 12)}
LIGHTGBM_LEVELS = np.array(
    [0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99, 0.995]
)
MAX_ROWS = 30_000
CHRONOS_CONTEXT = 1024


def regular(table, step):
    for name, series in table.groupby("series"):
        yield name, series.set_index("date").drop(columns="series").asfreq(step)


def by_hand(table, cut, step, horizon, known):
    """A line for each series, labelled origin and horizon. The label is z = log(1 + y / f) less its recent level."""
    (short, long), parts = SEASONS[step], []
    for number, (name, series) in enumerate(regular(table, step)):
        floor = series["y"][series.index < cut].mean() / 10
        z = np.log1p(series["y"] / floor)
        held, level = z.ffill(), z.rolling(short, min_periods=1).mean()
        shared = {f"lag{lag}": held.shift(lag) - level for lag in range(7)}
        shared |= {f"mean{width}": z.rolling(width, min_periods=1).mean() - level for width in (4 * short, long)}
        shared |= {"level": level, "change": z.diff().abs().rolling(4 * short, min_periods=1).mean(), "id": number}
        for column, values in series.drop(columns="y").items():
            shared |= {column: values.ffill(), f"{column}1": values.ffill().shift()}
            shared[f"{column}_mean"] = values.rolling(short, min_periods=1).mean()
        for steps in range(1, horizon + 1):
            back, times = -(-steps // short) * short, series.index.shift(steps)
            columns = {f"season{k}": z.shift(lag - steps) - level for k, lag in enumerate((back, back + short, long))}
            columns["moved"] = z.shift(long - steps) - z.shift(long)
            columns |= {f"{column}_then": series[column].shift(-steps) for column in known}
            columns |= {"horizon": steps, "hour": times.hour, "weekday": times.weekday, "day": times.dayofyear}
            columns |= {"series": name, "floor": floor, "learned": times < cut, "label": z.shift(-steps) - level}
            parts.append(pd.DataFrame(shared | columns)[z.notna()].reset_index(names="origin"))
    lines = pd.concat(parts, ignore_index=True).dropna(subset="label")
    inputs = lines.columns.drop(["origin", "series", "floor", "learned", "label"])
    return lines[lines["learned"]].sort_values("origin"), lines[lines["origin"] >= cut], inputs


def in_units(test, quantiles):
    values = np.expm1(np.sort(quantiles) + test[["level"]].to_numpy()) * test[["floor"]].to_numpy()
    return test[["series", "origin", "horizon"]], values.clip(0)


def interpolated(quantiles, given, wanted):
    return quantiles @ np.array([np.interp(ndtri(wanted), ndtri(given), unit) for unit in np.eye(len(given))])


def lightgbm(table, cut, step, horizon, known, levels):
    """The number of trees is that at which the median's loss on the last fifth of the training rows is least."""
    import lightgbm

    train, test, inputs = by_hand(table, cut, step, horizon, known)
    train = train.sample(min(len(train), MAX_ROWS), random_state=0).sort_values("origin")
    settings = {"objective": "quantile", "learning_rate": 0.08, "verbose": -1, "num_threads": 1, "max_bin": 63}

    def data(rows):
        return lightgbm.Dataset(rows[inputs], rows["label"], params={"max_bin": 63, "verbose": -1})

    early, late = train[: len(train) * 4 // 5], train[len(train) * 4 // 5 :]
    stop = lightgbm.early_stopping(30, verbose=False)
    trees = lightgbm.train(settings | {"alpha": 0.5}, data(early), 300, [data(late)], callbacks=[stop]).best_iteration
    whole = data(train)
    models = (lightgbm.train(settings | {"alpha": level}, whole, max(trees, 50)) for level in LIGHTGBM_LEVELS)
    quantiles = np.sort(np.column_stack([model.predict(test[inputs]) for model in models]))
    lines, values = in_units(test, quantiles)
    return lines, interpolated(values, LIGHTGBM_LEVELS, levels)


def linear(table, cut, step, horizon, known, levels):
    """A ridge regression for each horizon, with its own errors scaled by a second one."""
    from sklearn.linear_model import RidgeCV

    train, test, inputs = by_hand(table, cut, step, horizon, known)
    both = pd.concat([train, test], ignore_index=True)
    x = pd.get_dummies(both[inputs], columns=["id", "hour", "weekday"]).astype(float)
    angle = 2 * np.pi * x.pop("day") / 365.25
    x = x.assign(sine=np.sin(angle), cosine=np.cos(angle))
    x = ((x - x[: len(train)].mean()) / (x[: len(train)].std() + 1e-9).clip(1e-3)).fillna(0).to_numpy()
    quantiles, (learned, new) = np.zeros((len(test), len(LIGHTGBM_LEVELS))), np.split(x, [len(train)])
    for steps in range(1, horizon + 1):
        rows, asked, penalties = train["horizon"] == steps, test["horizon"] == steps, np.geomspace(0.1, 1e4, 6)
        centre = RidgeCV(penalties).fit(learned[rows], train["label"][rows])
        errors = train["label"][rows] - centre.predict(learned[rows])
        size, least = RidgeCV(penalties).fit(learned[rows], errors.abs()), errors.abs().mean() / 4
        shape = np.quantile(errors / size.predict(learned[rows]).clip(least), LIGHTGBM_LEVELS)
        quantiles[asked] = centre.predict(new[asked])[:, None] + np.outer(size.predict(new[asked]).clip(least), shape)
    lines, values = in_units(test, quantiles)
    return lines, interpolated(values, LIGHTGBM_LEVELS, levels)


def sampled_origins(table, cut, horizon):
    """A seeded sample of the labelled origins from `cut` on, since Chronos-2 is slow without a GPU."""
    origins = table[table["date"] >= cut].dropna(subset="y").sort_values(["series", "date"])
    origins = origins.sample(150 if horizon < 12 else 60, random_state=0)
    return origins[["series", "date"]].rename(columns={"date": "origin"})


def chronos(table, cut, step, horizon, known, levels):
    """Chronos-2, untrained, with the other columns as covariates. It needs chronos-forecasting."""
    from chronos import Chronos2Pipeline

    model, panel = Chronos2Pipeline.from_pretrained("amazon/chronos-2"), dict(regular(table, step))
    origins, inputs = sampled_origins(table, cut, horizon), []
    for name, origin in origins.itertuples(index=False):
        series = panel[name].astype(float)
        past = series[:origin][-CHRONOS_CONTEXT:]
        future = series.reindex(pd.date_range(origin, periods=horizon + 1, freq=step)[1:])
        inputs.append(
            {
                "target": past["y"].to_numpy(),
                "past_covariates": {column: values.to_numpy() for column, values in past.drop(columns="y").items()},
                "future_covariates": {column: future[column].to_numpy() for column in known},
            }
        )
    forecasts = model.predict(inputs, prediction_length=horizon, batch_size=16)
    quantiles = np.sort(np.concatenate([each[0].numpy().T for each in forecasts])).clip(0)
    lines = origins.merge(pd.DataFrame({"horizon": range(1, horizon + 1)}), how="cross")
    return lines, interpolated(quantiles, model.quantiles, levels)


PEERS = {"linear": linear, "lightgbm": lightgbm, "chronos": chronos}
