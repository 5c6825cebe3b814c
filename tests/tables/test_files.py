"""Every ordinary way of saving a table gives the clean file's numbers, or an error that names the cause."""

import csv
import functools
import gzip
import io
import itertools

import numpy as np
import pandas as pd
import pytest

from paris_lightning.contracts import Monitor
from paris_lightning.errors import UserError
from paris_lightning.runs import codec
from paris_lightning.tables import limits
from paris_lightning.tables.contents import Roles, read_training_file
from paris_lightning.tables.files.opening import read_grid
from paris_lightning.tables.files.settings import Format
from paris_lightning.tables.source import TableSource


def houses(seed=0, n=40):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "sold": pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(0, 900, n), "D"),
            "city": rng.choice(["Köln", "São Paulo", "Rome, Italy", "Zürich"], n),
            "floor_area": rng.uniform(20, 300, n).round(1),
            "tax": rng.integers(200, 25_000, n),
            "change": rng.normal(0, 2, n).round(2),
            "garden": rng.random(n) < 0.5,
            "price": rng.lognormal(12, 1, n).round(2),
        }
    )
    frame.loc[rng.choice(n, 3, replace=False), "floor_area"] = np.nan
    return frame


def load(path, target="price", **settings):
    return TableSource(path=path, target=target, **settings).load(1, Monitor())


def assert_same(one, other):
    for part in ("train", "val", "test"):
        np.testing.assert_array_equal(getattr(one, part).x, getattr(other, part).x)
        np.testing.assert_array_equal(getattr(one, part).y, getattr(other, part).y)
        pd.testing.assert_frame_equal(getattr(one, part).info, getattr(other, part).info)
    assert one.fingerprint == other.fingerprint


def saved_by_someone(frame, rng):
    def any_of(*options):
        return options[rng.integers(len(options))]

    delimiter, decimal = any_of((",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", "."), (",", ","))
    thousands = any_of("", "", " ", "\xa0", "'", "." if decimal == "," else ",")
    date = any_of("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y", "%B %d, %Y", "%Y/%m/%d 00:00", "%d-%b-%y")
    gap, minus = any_of("", "NA", "n/a", "NULL", "-", "?", "#N/A"), any_of("-{}", "({})", "{}-")
    spell, pad = any_of(str, str.upper, str.title, lambda name: name.replace("_", " ")), any_of("", "", " ")

    def cell(value):
        if pd.isna(value):
            return gap
        if isinstance(value, pd.Timestamp):
            return value.strftime(date)
        if isinstance(value, bool | str):
            return str(value).upper() if isinstance(value, bool) else value
        text = f"{abs(value):,}".translate({ord(","): thousands, ord("."): decimal})
        return minus.format(text) if value < 0 else text

    frame = frame[rng.permutation(frame.columns)]
    rows = [[pad + cell(value) for value in row] for row in frame.astype(object).itertuples(index=False)]
    rows.insert(rng.integers(len(rows)), any_of([], [""] * frame.shape[1]))
    above = any_of([], [["House price report"], []], [["Exported", "2024-01-31"], ["Target", "price"]])
    below = any_of([], [[], []], [[], ["Source: the land registry"]])
    out = io.StringIO()
    quoting, end = any_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), any_of("\n", "\r\n", "\r")
    writer = csv.writer(out, delimiter=delimiter, quoting=quoting, lineterminator=end)
    writer.writerows([*above, [spell(name) + pad for name in frame], *rows, *below])
    return out.getvalue().encode(any_of("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"))


@pytest.fixture
def file(tmp_path):
    count = itertools.count()

    def write(content, suffix=".csv"):
        path = tmp_path / f"table{next(count)}{suffix}"
        if isinstance(content, pd.DataFrame):
            {".csv": content.to_csv, ".xlsx": content.to_excel, ".parquet": content.to_parquet}[suffix](
                path, index=False
            )
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def parsed(file):
    def read(text, **form):
        table = read_training_file(file(text), Format(**form), Roles("y"))[0]
        return table.frame.assign(y=table.y)

    return read


def column(*cells, delimiter="\t"):
    return f"a{delimiter}y\n" + "".join(f"{cell}{delimiter}{place % 7}\n" for place, cell in enumerate(cells))


@pytest.fixture(scope="module")
def clean_houses(tmp_path_factory):
    """Gives the dataset of `houses(seed)` as a plain CSV file, and loads each only once."""
    folder = tmp_path_factory.mktemp("clean")

    @functools.cache
    def dataset(seed):
        houses(seed).to_csv(folder / f"{seed}.csv", index=False)
        return load(folder / f"{seed}.csv")

    return dataset


# Together, these seeds draw every option that `saved_by_someone` has.
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 9, 14, 20, 28, 31, 32, 35])
def test_any_way_of_saving_gives_the_same_numbers(file, clean_houses, seed):
    clean = clean_houses(seed % 3)
    path = file(saved_by_someone(houses(seed % 3), np.random.default_rng(seed)), ".txt")
    messy = load(path)
    assert_same(messy, clean)
    for recipe in (clean.recipe, messy.recipe):
        np.testing.assert_array_equal(recipe.read(path)[0].x[clean.test.info["row"]], clean.test.x)


def test_damaged_files_load_or_raise_a_user_error(file):
    rng, frame = np.random.default_rng(0), houses(n=15)
    originals = [file(frame, suffix).read_bytes() for suffix in (".csv", ".csv", ".csv", ".parquet", ".xlsx")]
    for trial in range(60):
        data = bytearray(originals[trial % 5])
        for place in rng.integers(len(data), size=2):
            data[place] = rng.choice(list(b'",;\n\t\0 .-e(\xff\xc3'))
        try:
            dataset = load(file(bytes(data[: rng.integers(len(data))] if trial % 7 == 0 else data)))
        except UserError:
            continue
        assert np.isfinite(dataset.train.x).all()


def test_formats_agree(file, clean_houses):
    frame, clean = houses(), clean_houses(0)
    for path in (file(frame, ".xlsx"), file(frame, ".parquet"), file(gzip.compress(file(frame).read_bytes()), ".gz")):
        assert_same(load(path), clean)
        np.testing.assert_array_equal(clean.recipe.read(path)[0].x[clean.test.info["row"]], clean.test.x)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "12", "1,000,000"], [1234.5, 12, 1e6]),
        (["1.234,5", "12", "1.000"], [1234.5, 12, 1000]),
        (["12,34,567.5", "1e3", ".5"], [1234567.5, 1000, 0.5]),
        (["−1.5", "(2)", "3-", "１２"], [-1.5, -2, -3, 12]),
        (["$1.50", "-$2", "($3.00)", "4"], [1.5, -2, -3, 4]),
        (["1,5 €", "2 €"], [1.5, 2]),
        (["12.5 kg", "3kg"], [12.5, 3]),
        (["12%", "7.5%"], [12, 7.5]),
        (["1:30", "12:00:01 am", "1:00 PM"], [5400, 1, 46800]),
        (["1", "inf", "unknown", "#DIV/0!"], [1, np.nan, np.nan, np.nan]),
        (["1.234", "2.345"], [1.234, 2.345]),
    ],
)
def test_spellings_of_numbers(parsed, cells, values):
    np.testing.assert_array_equal(parsed(column(*cells))["a"], values)


@pytest.mark.parametrize(
    ("cell", "moment"),
    [
        ("2024-01-31T13:05:07.5Z", "2024-01-31 13:05:07.5"),
        ("2024-01-31 13:05:00-03:30", "2024-01-31 16:35"),
        ("1/31/2024 1:05 PM", "2024-01-31 13:05"),
        ("01.02.2024", "2024-02-01"),
        ("Wednesday, January 31st, 2024", "2024-01-31"),
        ("3. März 2024", "2024-03-03"),
        ("2024年1月31日", "2024-01-31"),
        ("2024-03", "2024-03-01"),
        ("31/01/99", "1999-01-31"),
    ],
)
def test_spellings_of_dates(parsed, cell, moment):
    assert parsed(column(cell, cell))["a"][0] == pd.Timestamp(moment)


def test_numbers_are_dates_only_under_a_name_that_says_so(parsed):
    frame = parsed("date,order_date,salary,y\n45322,20240131,45322,1\n45323,20240201,45323,2\n")
    assert frame["date"][0] == frame["order_date"][0] == pd.Timestamp("2024-01-31")
    assert frame["salary"][0] == 45322


@pytest.mark.parametrize(
    "cells",
    [
        ["2", "4", "5more"] * 9,
        ["1st", "2nd", "3rd"] * 9,
        ["1.2.10", "1.3.0"] * 9,
        ["May", "June"] * 9,
        ["2010-11", "2011-12", "2012-13"] * 9,
        ["a", "b", "7"] * 9,
    ],
)
def test_categories_that_resemble_values(parsed, cells):
    assert parsed(column(*cells))["a"].tolist() == cells


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (column(*range(30), "approx 7"), r"line 32: 'approx 7' in column 'a' is not a number.*data.categorical=\[a\]"),
        (column(*[1, 2, 3] * 9, "two"), "line 29: 'two'"),
        (column(*range(20), *["refused"] * 30), r"data.missing=\[refused\]"),
        (column(*np.arange(30) / 4, *(f"<0.{n}" for n in range(15))), "'<0.0'"),
        (column(*range(30), "5k"), "'5k' in column 'a' has a unit"),
        (column(*(f"{n}.5 kg" for n in range(9)), *["7 lb"] * 4), "'7 lb' in column 'a' is not in 'kg'"),
        (column("1.5", "2.5", "3,5"), "line 4: '3,5' in column 'a' has another decimal mark"),
        (column("850", "1.234", delimiter=";"), "line 3: '1.234'.* can be 1.234 or 1234.*data.decimal=comma"),
        (column("01/02/2024", "03/04/2024"), "2024-02-01 or 2024-01-02.*data.date_order=dmy"),
        (column("31/01/2024", "30/01/2024", "01/31/2024"), "line 4: '01/31/2024'"),
        (column("2024-01-31", "2024-02-01", "2024-02-30"), "line 4: '2024-02-30' in column 'a' is not a date"),
        ("a,y\n1,2\n1,5,3\n", "line 3 has 3 fields, and the header has 2"),
        ("a,b,y\n1,2,3\n\n4,5\n6,7,8\n", "line 4 has 2 of the header's 3 fields"),
        ('a,y\nb,1\n"c,2\nd,3\ne",4\nf,5\n', "line 3: a quote"),
        ('a,y\nb,1\n"c,2\nd,3\n', "line 3: a quote"),
        ('a,b,y\n"two\nlines",1,1\nc,2,2\nc,3,3\nd,x,4\n', "line 6: 'x'"),
        ("a,a,y\n1,2,3\n", "2 columns named 'a'"),
        ("a,y\n1,red\n", "only numbers can be predicted"),
        ("a,yy\n1,2\n", "no column 'y'. Did you mean 'yy'"),
        ("1.5,2\n3,4\n", "data.header_row=0"),
        ("a,y\n", "no data rows"),
        ("", "is empty"),
        (" \n\n", "is empty"),
        ('[{"y": 1}]', "is JSON"),
        (b"\xd0\xcf\x11\xe0 old", "damaged workbook"),
        (b"PK\x03\x04 cut short", "damaged workbook"),
        (bytes(range(256)), "not text"),
    ],
)
def test_errors_name_the_cause(parsed, text, message):
    with pytest.raises(UserError, match=message):
        parsed(text)


def test_settings_settle_ambiguities(parsed):
    assert parsed(column("850", "1.234", delimiter=";"), decimal=",")["a"][1] == 1234
    assert parsed(column("850", "1.234", delimiter=";"), decimal=".")["a"][1] == 1.234
    assert parsed(column("01/02/2024"), date_order="mdy")["a"][0].month == 1
    assert parsed(column("24-01-31"), date_order="ymd")["a"][0] == pd.Timestamp("2024-01-31")
    assert parsed(column(1, 2, "refused", "-1.0"), missing=["Refused", "-1"])["a"].isna().sum() == 2
    assert parsed(column("Łódź").encode("cp1250"), encoding="cp1250")["a"][0] == "Łódź"
    assert parsed(column(5, delimiter="~"), delimiter="~")["a"][0] == 5


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\na;y\n1;10\n2;30\n3;20\n",
        "a,y\nm,EUR\n1,10\n2,30\n3,20\nTotal,60\n",
        "a,y\n1,10\na,y\n2,30\n# a remark\n3,20",
        "a,y\n1,10,\n2,30,\n3,20,\n",
        '"a","y"\n"r1",1,10\n"r2",2,30\n"r3",3,20\n',
        "# a y\n 1   10\n 2   30\n 3   20\n",
        'a, y\n1, "10"\n2, "30"\n3, "20"\n',
        ",,\n,y,\n,,\n,a,y\n,1,10\n,2,30\n,3,20\n",
    ],
)
def test_layouts(parsed, text):
    assert parsed(text)[["a", "y"]].to_numpy().tolist() == [[1, 10], [2, 30], [3, 20]]


def test_totals_are_skipped_but_a_category_of_that_name_is_not(parsed):
    rows = "".join(f"{brand},{n},{n + 9}\n" for n, brand in enumerate(["Shell", "Esso", "Total"] * 3))
    assert len(parsed("brand,a,y\n" + rows)) == 9
    assert len(parsed("brand,a,y\n" + rows + "All,36,117\n")) == 9


def test_a_code_page_is_found_by_the_target(file):
    text = houses().rename(columns={"price": "цена"}).drop(columns="city").to_csv(index=False)
    assert "cp1251" in load(file(text.encode("cp1251")), "цена").notes[0]


def test_no_header(file):
    path = file(houses().to_csv(index=False, header=False))
    dataset = load(path, "column7", header_row=0)
    np.testing.assert_array_equal(dataset.recipe.read(path)[0].x[dataset.test.info["row"]], dataset.test.x)


def test_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["price"]}).to_excel(book, sheet_name="Notes", index=False)
        for year in (2023, 2024):
            houses(year, n=year - 2000).to_excel(book, sheet_name=str(year), index=False, startrow=2, startcol=1)
    with pytest.raises(UserError, match=r"sheets '2023', '2024'.*data\.sheet"):
        load(path)
    with pytest.raises(UserError, match="no sheet 'x'"):
        load(path, sheet="x")
    assert len(load(path, sheet=2024).recipe.read(path)[0]) == 24


def test_formulas_without_results_are_not_gaps(file):
    with pytest.raises(UserError, match="cell H2 holds a formula"):
        load(file(houses().assign(double="=D2*2"), ".xlsx"))


def test_parquet_types(file):
    frame = houses().assign(
        wait=pd.to_timedelta(np.arange(40) % 7, "h"),
        count=pd.array([None, *range(39)], "Int64"),
        zone=pd.date_range("2024-01-01", periods=40, freq="37h", tz="Europe/Paris"),
        kind=pd.Categorical(["a", "b"] * 20),
        nothing=None,
        tags=[[1]] * 40,
    )
    path = file(frame, ".parquet")
    with pytest.raises(UserError, match=r"data\.ignore=\[tags\]"):
        load(path)
    assert {"wait", "count", "zone", "kind"} < set(load(path, ignore=["tags"]).recipe.encoder.parts)


@pytest.mark.parametrize(("limit", "value"), [("FILE_BYTES", 99), ("COLUMNS", 5), ("CELLS", 99), ("CATEGORIES", 3)])
@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_limits(file, monkeypatch, limit, value, suffix):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(UserError, match="limit"):
        load(file(houses(), suffix))


class TestPredicting:
    @pytest.fixture
    def recipe(self, clean_houses, tmp_path):
        return codec.decode(codec.encode(clean_houses(0).recipe, tmp_path), tmp_path)

    def test_one_row_in_any_form(self, file, recipe):
        clean = recipe.read(file("sold,city,floor_area,tax,change,garden\n2022-02-13,Köln,80,1234,1,true\n"))[0]
        other = recipe.read(file("Garden;note;TAX;Change;Floor Area;city;sold\n1;x;1.234;1;80;KÖLN;44605\n"))[0]
        np.testing.assert_array_equal(other.x, clean.x)
        assert np.isnan(clean.y).all()
        assert clean.info.to_dict("list") == {"row": [0], "outside": [0]}

    def test_gaps_and_unseen_categories_are_noted(self, file, recipe):
        rows, notes = recipe.read(file(houses(n=3).assign(city="Oslo", tax=np.nan, price="to come")))
        assert np.isfinite(rows.x).all()
        assert np.isnan(rows.y).all()
        assert "city ('Oslo' in 3 rows)" in " ".join(notes)
        assert "tax" in " ".join(notes)

    def test_errors_offer_no_settings(self, file, recipe):
        with pytest.raises(UserError, match=r"lacks the column 'tax'.*Did you mean 'taxes'"):
            recipe.read(file(houses().rename(columns={"tax": "taxes"})))
        for change in ({"sold": "01/02/2024"}, {"tax": "high"}):
            with pytest.raises(UserError, match="line 2") as caught:
                recipe.read(file(houses().assign(**change)))
            assert "data." not in str(caught.value)

    def test_the_training_file_settles_dates_and_units(self, file):
        frame = houses()[["sold", "change", "price"]].assign(share=np.arange(40) % 9 + 10)
        written = frame.assign(sold=frame["sold"].dt.strftime("%m/%d/%Y"), share=frame["share"].astype(str) + "%")
        recipe = load(file(written.assign(change=frame["change"].astype(str) + " kg"))).recipe
        clean = recipe.read(file("sold,change,share\n2022-01-02,1,12.5\n"))[0].x
        np.testing.assert_array_equal(recipe.read(file("sold,change,share\n01/02/2022,1 kg,0.125\n"))[0].x, clean)
        with pytest.raises(UserError, match="in training it was in 'kg'"):
            recipe.read(file("sold,change,share\n2022-01-02,1 lb,12\n"))

    def test_a_single_column(self, file):
        recipe = load(file(houses()[["change", "price"]])).recipe
        np.testing.assert_array_equal(*(recipe.read(file(f"change\n1{mark}5\n2\n"))[0].x for mark in ",."))


def test_notes_on_reading_have_codes_and_values(file):
    text = "Report\n\ncity,a,y\n,m,EUR\nKöln,1,10\nBonn,2,30\nUlm,3,20\n"
    notes = read_grid(file(text.encode("cp1252")), Format(), ["y"]).notes
    assert [(note.code, note.values) for note in notes] == [
        ("encoding_guessed", {"encoding": "cp1252"}),
        ("header_row", {"line": 3}),
        ("rows_skipped", {"reason": "units", "lines": [4]}),
    ]
