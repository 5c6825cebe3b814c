"""Faults of real files, each on simulated flats."""

import json

import numpy as np
import pandas as pd
import pytest

from paris_lightning.basics.tails import in_tail
from paris_lightning.cli.launch import main
from paris_lightning.contracts import Monitor
from paris_lightning.errors import UserError
from paris_lightning.predict import predict
from paris_lightning.tables.source import TableSource


def flats(rows=200, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"area": rng.uniform(30, 150, rows).round(1), "age": rng.integers(5, 90, rows)})
    return table.assign(price=(3 * table["area"] - table["age"] / 2 + rng.normal(0, 15, rows)).round(1))


@pytest.fixture
def load(tmp_path):
    def load(content, target="price", name="table.csv", **settings):
        if content is not None:
            (tmp_path / name).write_text(content if isinstance(content, str) else content.to_csv(index=False))
        return TableSource(path=tmp_path / name, target=target, **settings).load(1, Monitor())

    return load


def said(dataset, words):
    return [note for note in dataset.notes if words in note]


def assert_same(one, other):
    np.testing.assert_array_equal(one.train.x, other.train.x)
    np.testing.assert_array_equal(one.test.y, other.test.y)


@pytest.mark.parametrize("leak", [lambda y: (1.19 * y).round(2), np.log, lambda y: -y.where(y.index % 9 > 0)])
def test_a_column_that_gives_the_target_away_is_left_out_unless_it_is_kept(load, leak):
    table = flats()
    dataset = load(table.assign(gross=leak(table["price"])))
    assert said(dataset, "gross is a copy of price")
    assert_same(dataset, load(table))
    assert "gross" in load(table.assign(gross=leak(table["price"])), numeric=["gross"]).recipe.needed


def test_a_very_strong_input_stays_with_a_warning(load):
    table = flats()
    dataset = load(table.assign(appraisal=table["price"] + np.random.default_rng(1).normal(0, 2.5, 200)))
    assert "appraisal" in dataset.recipe.needed
    assert said(dataset, "data.ignore=[appraisal]")


@pytest.mark.parametrize(("frequency", "unpaid"), [(0.1, 0), (0.2, 0.2), (2.0, 0)])
def test_the_count_of_claims_is_a_leak_of_their_cost(load, frequency, unpaid):
    rng = np.random.default_rng(0)
    claims = rng.poisson(frequency, 1000)
    cost = rng.gamma(claims, 900).round() * (rng.random(1000) >= unpaid)
    dataset = load(flats(1000).assign(price=cost, claims=claims, earlier_claims=rng.poisson(claims / 2 + 0.05)))
    assert said(dataset, "Left out as a leak: claims")
    assert dataset.recipe.needed == ["age", "area", "earlier_claims"]


def test_a_rating_that_nearly_every_buyer_gave_stays(load):
    rng = np.random.default_rng(0)
    buys = rng.random(2000) < 0.4
    rating = rng.choice(6, 2000, p=[0.005, 0.1, 0.1, 0.395, 0.2, 0.2]) * (buys | (rng.random(2000) < 0.1))
    table = flats(2000).assign(rating=rating)
    assert "rating" in load(table.assign(price=table["price"] * buys)).recipe.needed


@pytest.mark.parametrize(("name", "closed_share"), [("closed", 0.15), ("closed", 0.9), ("open", 0.3), ("hours", 0.15)])
def test_what_says_that_a_shop_is_closed_stays(load, name, closed_share):
    rng = np.random.default_rng(0)
    is_open = 1 * (rng.random(1000) > closed_share)
    columns = {"closed": 1 - is_open, "open": is_open, "hours": is_open * rng.integers(6, 12, 1000)}
    table = flats(1000).assign(**{name: columns[name]})
    assert name in load(table.assign(price=table["price"] * is_open)).recipe.needed


@pytest.mark.parametrize("highest", [1_000_000, 2_500_000, 1_234_567])
def test_labels_at_a_far_limit_are_real(load, highest):
    rng = np.random.default_rng(0)
    limits = np.where(rng.random(400) < 0.15, highest, 100 * rng.integers(500, 2000, 400))
    losses = np.where(rng.random(400) < 0.25, limits, rng.integers(100, 50_000, 400))
    dataset = load(pd.DataFrame({"price": losses, "limit": limits}))
    assert (np.r_[dataset.train.y, dataset.val.y, dataset.test.y] == highest).sum() == (losses == highest).sum()


def test_two_columns_that_add_up_to_the_target_are_named(load):
    table = flats().assign(land=lambda table: table["price"].sample(frac=1, random_state=0).to_numpy() / 2)
    assert said(load(table.assign(house=table["price"] - table["land"])), "data.ignore=[house,land]")


def test_copies_stay_together_even_under_new_numbers(load):
    table = pd.concat([flats(60)] * 4, ignore_index=True).sample(frac=1, random_state=0)
    dataset = load(table.assign(id=range(240)))
    parts = [set(zip(rows.raw["area"], rows.y, strict=True)) for rows in (dataset.train, dataset.val, dataset.test)]
    assert sum(map(len, parts)) == 60
    assert said(dataset, "Copies of earlier rows: 180 rows")


def test_rows_that_repeat_by_chance_are_no_copies(load):
    coarse = (flats(2000) / [40, 30, 50]).round()
    assert coarse.duplicated().mean() > 0.9
    assert load(coarse).train.groups is None


@pytest.mark.parametrize("marker", [-200, -50, 7777])
def test_a_far_repeated_value_is_a_gap(load, marker):
    table, gaps = flats(), np.arange(200) % 10 == 0
    marked, empty = (table.assign(area=table["area"].mask(gaps, value)) for value in (marker, np.nan))
    assert_same(load(marked), load(empty))
    marked["price"] = table["price"].mask(gaps, marker if marker != -50 else -200)
    if marker != -50:
        assert_same(load(marked), load(table.assign(price=table["price"].mask(gaps))))
    with pytest.raises(UserError, match=r"in 20 rows.*data\.missing=\[(-200|7777)\].*data\.numeric=\[price\]"):
        load(marked.assign(area=table["area"]))
    assert len(load(marked.assign(area=table["area"]), numeric=["price"]).test) == 40


def test_a_mass_at_0_or_at_a_cap_is_real(load):
    table = flats() + np.array([1000, 0, 5000])
    table.loc[::5, ["area", "price"]] = 0
    dataset = load(table.clip(upper=pd.Series({"area": 1120, "age": 70, "price": 5300}), axis=1))
    assert not said(dataset, "missing")
    assert dataset.train.x.shape[1] == 2


def test_the_tail_leaves_out_the_commonest_value(load):
    y = np.r_[np.zeros(92), np.arange(1, 9)]
    for side, sign in (("high", 1), ("low", -1), ("both", 1)):
        assert not in_tail(sign * y, 10, side)[:92].any()
        assert in_tail(sign * y, 10, side)[-5:].all()
    assert in_tail(np.arange(100.0).clip(0, 95), 10, "high").sum() == 10  # a cap inside the tail belongs to it
    table = flats(500)
    assert said(load(table.assign(price=table["price"] * (table.index % 20 == 0))), "The tail is 5.0%")


def test_digits_with_a_leading_zero_name_a_row_and_a_unique_measurement_does_not(load):
    numbers = np.random.default_rng(0).choice(10**8, 200, replace=False) + 10**8
    assert_same(load(flats().assign(parcel=[f"0{number}" for number in numbers])), load(flats()))
    assert load(flats().assign(parcel=numbers)).train.x.shape[1] == 3


@pytest.mark.parametrize(("delimiter", "end"), [(";", ";;,"), (";", ","), (",", ";")])
def test_stray_marks_at_the_ends_of_lines(load, delimiter, end):
    lines = flats().to_csv(index=False, sep=delimiter).splitlines()
    assert_same(
        load("".join(f"{line}{end}{end[-1] * (place % 3)}\n" for place, line in enumerate(lines))), load(flats())
    )


def test_spaces_and_then_a_tab(load):
    table = flats()[["price", "area", "age"]].assign(name=["old town", "new block"] * 100)
    aligned = "".join(f'{a:<8}{b:<8}{c}\t"{d}"\n' for a, b, c, d in table.itertuples(index=False))
    assert_same(*(load(text, "column1", header_row=0) for text in (aligned, table.to_csv(index=False, header=False))))


@pytest.mark.parametrize("sparse", [False, True])
def test_arff(load, sparse):
    table = flats().assign(zone=[1, 2, 7, 2] * 50, town=["St Paul, MN", "O'Hare"] * 100)
    table.loc[3, "age"] = np.nan
    head = "% flats\n@RELATION f\n@attribute area real\n@attribute 'age' numeric\n@attribute price REAL\n"
    head += "@attribute zone {1,2,7}\n@attribute town string\n\n@data\n"
    rows = [
        [a, "?" if np.isnan(b) else b, c, d, "'" + e.replace("'", "\\'") + "'"] for a, b, c, d, e in table.to_numpy()
    ]
    lines = [", ".join(map(str, row)) for row in rows]
    if sparse:
        lines = [
            "{" + ",".join(f"{k} {cell}" for k, cell in enumerate(row) if (k, cell) != (3, 1)) + "}" for row in rows
        ]
    assert_same(load(head + "\n".join(lines)), load(table, categorical=["zone"]))
    with pytest.raises(UserError, match="line 10 has 2 values for 5 attributes"):
        load(head + "1,2\n")


def test_xls_and_ods(load, tmp_path):
    import xlwt

    table, book = flats(60).assign(town=["Köln", "Lyon"] * 30), xlwt.Workbook()
    table.to_excel(tmp_path / "table.ods", index=False)
    sheet = book.add_sheet("flats")
    for place, value in np.ndenumerate(np.vstack([table.columns, table.to_numpy()])):
        sheet.write(*place, value)
    book.save(tmp_path / "table.xls")
    for name in ("table.ods", "table.xls"):
        assert_same(load(None, name=name), load(table))


@pytest.mark.parametrize(
    ("scale", "setting", "low", "high"),
    [(9, "auto", 0, 9), (9, "[0,null]", 0, None), (9, "[1,5]", 1, 5), (9, "none", None, None)],
)
def test_predictions_and_intervals_keep_to_the_bounds(call, tmp_path, scale, setting, low, high):
    """The labels pile up at both ends, which `auto` takes for bounds."""
    table, run = flats(), tmp_path / "run"
    table.assign(price=scale * (table["price"] / 200 - 0.7).clip(0, 1)).to_csv(tmp_path / "t.csv", index=False)
    settings = ["data=table", f"data.path={tmp_path}/t.csv", "data.target=price", "method=ridge", "logger=none"]
    assert call(main, *settings, f"data.bounds={setting}", f"hydra.run.dir={run}").code == 0
    found = predict(run, tmp_path / "t.csv")[0][["y_pred", "y_low", "y_high"]]
    assert (found.min().min() < 0) if low is None else (found[["y_pred", "y_low"]].min() == low).all()
    assert (found.max().max() > scale) if high is None else (found[["y_pred", "y_high"]].max() == high).all()
    assert json.loads((run / "metrics.json").read_text())["format_version"] == 6
