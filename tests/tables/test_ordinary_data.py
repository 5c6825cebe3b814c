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
def test_a_column_that_gives_the_target_away_is_named(load, leak):
    table = flats()
    assert not said(load(table), "Warning")
    assert said(load(table.assign(gross=leak(table["price"]))), "data.ignore=[gross]")


def test_so_are_two_that_add_up_to_it(load):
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
    assert not said(dataset, "gap")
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
    assert json.loads((run / "metrics.json").read_text())["format_version"] == 5
