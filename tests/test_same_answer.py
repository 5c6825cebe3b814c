"""A row's answer depends on that row alone, from the command and the estimator alike. All tables are simulated."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars
import pytest

from paris_lightning import DataWarning, PARISRegressor
from paris_lightning.cli.launch import main
from paris_lightning.errors import UserError
from paris_lightning.predict import predict

QUICK = {"ensemble_size": 3, "max_epochs": 8}


def customers(count, seed):
    """Every kind of column, as text. Alone, many cells could be read in two ways."""
    rng = np.random.default_rng(seed)
    weight, share, income = rng.uniform(1, 4, count), rng.uniform(5, 60, count), rng.uniform(2e4, 9e4, count).round()
    days, member = (
        pd.Timestamp("2023-01-01") + pd.to_timedelta(rng.integers(0, 420, count), "D"),
        rng.random(count) < 0.4,
    )
    table = pd.DataFrame(
        {
            "spend": (100 * weight + share + income / 200 + 90 * member + rng.normal(0, 20, count)).round(1),
            "basket": ["1,5", *(f"{own:.3f}".replace(".", ",") for own in weight[1:])],
            "online": [f"{own:.1f}%" for own in share],
            "fee": [f"${own:.2f}" for own in rng.uniform(1, 30, count)],
            "income": income,
            "member": np.where(member, 1, np.nan),
            "age": np.where(rng.random(count) < 0.1, np.nan, rng.integers(18, 80, count)),
            "since": days.strftime("%d/%m/%Y"),
            "town": rng.choice(["Ash", "Elm", "Oak", ""], count),
            "product": [f"p{own}" for own in rng.integers(0, 130, count)],
        }
    )
    return table.replace("", np.nan)


@pytest.fixture(scope="module")
def fitted(call, tmp_path_factory):
    folder, table = tmp_path_factory.mktemp("customers"), customers(600, 0)
    table.to_csv(folder / "train.csv", index=False)
    settings = [
        "experiment=fit",
        "data=table",
        f"data.path={folder / 'train.csv'}",
        "data.target=spend",
        "fold=all",
        "logger=none",
    ]
    quick = ["model.ensemble_size=3", "trainer.max_epochs=8", "data.backtests=1", f"hydra.run.dir={folder / 'run'}"]
    assert call(main, *settings, *quick).code == 0
    model = PARISRegressor(**QUICK, backtests=1).fit(table.drop(columns="spend"), table["spend"])

    def command(rows):
        rows.to_csv(folder / "new.csv", index=False)
        return predict(folder / "run", folder / "new.csv", quantiles=[0.99], above=[800])

    new = customers(25, 10).drop(columns="spend")
    new["product"] = table["product"][:25]
    new.loc[1:4, "since"] = ["03/04/2024", "12/01/2023", np.nan, "01/02/2024"]
    return model, command, new


def answers(model, rows):
    law = model.predict_distribution(rows)
    return np.column_stack([model.predict(rows), law.mean(), law.quantile(0.99), law.above(800)])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::paris_lightning.DataWarning")
def test_a_row_alone_in_any_batch_and_in_any_order_gets_one_answer(fitted):
    model, command, new = fitted
    expected, saved, rng = answers(model, new), pickle.loads(pickle.dumps(model)), np.random.default_rng(0)
    for rows in [*np.arange(8)[:, None], *(rng.permutation(25)[:count] for count in (2, 3, 9, 25))]:
        written = command(new.iloc[rows])[0][["y_pred", "y_mean", "q0.99", "p_above_800"]]
        np.testing.assert_allclose(answers(saved, new.iloc[rows]), expected[rows], rtol=1e-9)
        np.testing.assert_allclose(written, expected[rows], rtol=1e-9)


@pytest.mark.slow
def test_ordinary_rows_raise_no_alarm_and_0_is_the_blank_of_a_ticked_box(fitted):
    model, command, new = fitted
    new = new[5:]
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        np.testing.assert_array_equal(model.predict(new), model.predict(new.fillna({"member": 0})))
    assert not command(new)[0]["outside"].any()


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.001, 10])
def test_another_unit_is_named_and_marked(fitted, factor):
    model, command, new = fitted
    new = new[5:].assign(income=lambda rows: np.where(np.arange(20) < 3, 8e4 * factor, rows["income"]))
    with pytest.warns(DataWarning, match=r"income \(3 rows; training had 2\d{4} to [89]\d{4}\)") as caught:
        model.predict(new)
    table, notes = command(new)
    assert list(table["outside"]) == [1] * 3 + [0] * 17
    assert str(caught[0].message) in notes


@pytest.mark.slow
@pytest.mark.parametrize(("column", "cell"), [("online", 0.334), ("fee", "€12.50"), ("town", "Yew"), ("age", "old")])
def test_the_estimator_says_what_the_command_says(fitted, column, cell):
    model, command, new = fitted
    new = new[5:8].assign(**{column: cell})
    try:
        assert column in " ".join(command(new)[1])
    except UserError as error:
        assert column in str(error)
        with pytest.raises(UserError, match=column):
            model.predict(new)
    else:
        with pytest.warns(DataWarning, match=column):
            model.predict(new)


def test_hundreds_of_categories_are_learned_and_noise_is_not():
    rng = np.random.default_rng(0)
    codes, effects = rng.integers(0, 250, (2, 3000)), rng.normal(0, 20, 250)
    x = pd.DataFrame({"product": [f"p{own}" for own in codes[0]], "noise": [f"n{own}" for own in codes[1]]})
    y = 100 + effects[codes[0]] + rng.normal(0, 2, 3000)
    model = PARISRegressor(ensemble_size=5, audit="none", recalibration="none").fit(x[:2400], y[:2400])
    assert np.std(model.predict(x[2400:]) - y[2400:]) < 2.8
    low, high = model.predict_distribution(x[2400:]).interval().T
    assert np.mean((low <= y[2400:]) & (y[2400:] <= high)) > 0.85  # a leak of its own label would narrow them


def test_every_numeric_type_of_polars_works():
    values = np.arange(60) % 23
    kinds = [polars.Int8, polars.UInt64, polars.Int128, polars.Float32, polars.Decimal(9, 2)]
    x = polars.DataFrame({str(place): polars.Series(values).cast(kind) for place, kind in enumerate(kinds)})
    model = PARISRegressor(**QUICK, audit="none").fit(x, polars.Series(values).cast(polars.Int128))
    np.testing.assert_array_equal(model.predict(x), model.predict(pd.DataFrame(dict.fromkeys(x.columns, values))))
