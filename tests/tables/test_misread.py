"""Files and tables that a library writes in a way which is easily misread. All are simulated."""

import gzip
import io
import sys

import numpy as np
import pandas as pd
import polars
import pytest

from paris_lightning import PARISRegressor
from paris_lightning.basics import files
from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.errors import UserError
from paris_lightning.runs.tracking.plot import forecast_figure
from paris_lightning.tables import frames, limits
from paris_lightning.tables.contents import read_training_file
from paris_lightning.tables.files.settings import Format
from paris_lightning.tables.table import Roles


def read(file, target="y", **form):
    return read_training_file(file, Format(**form), Roles(target))[0]


@pytest.mark.parametrize("engine", ["xlsxwriter", "openpyxl"])
def test_formulas_that_were_never_calculated_are_refused(tmp_path, engine):
    table = pd.DataFrame({"width": [2, 3, 4], "area": ["=A2*A2", "=A3*A3", "=A4*A4"], "y": [1.0, 2.0, 4.0]})
    table.to_excel(tmp_path / "book.xlsx", engine=engine, index=False)
    with pytest.raises(UserError, match="cell B2 holds a formula that was never calculated"):
        read(tmp_path / "book.xlsx")


def test_formulas_with_their_results_are_read(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx", engine="xlsxwriter") as writer:
        pd.DataFrame({"y": [0, 3, 4], "area": None}).to_excel(writer, index=False)
        for row, result in enumerate([0, 9, 16], 1):
            writer.sheets["Sheet1"].write_formula(row, 1, f"=A{row + 1}^2", value=result)
    assert read(tmp_path / "book.xlsx").frame["area"].tolist() == [0, 9, 16]


@pytest.mark.parametrize("frequency", ["M", "Q", "D"])
def test_parquet_periods_and_an_unnamed_index_of_dates_are_dates(tmp_path, frequency):
    periods = pd.period_range("2019-01-01", periods=4, freq=frequency)
    starts = list(periods.to_timestamp())
    pd.DataFrame({"when": [*periods, pd.NaT], "y": np.arange(5.0)}).to_parquet(tmp_path / "column.parquet")
    assert list(read(tmp_path / "column.parquet").frame["when"]) == [*starts, pd.NaT]
    for index in (periods, periods.to_timestamp()):
        pd.DataFrame({"y": np.arange(4.0)}, index).to_parquet(tmp_path / "index.parquet")
        assert list(read(tmp_path / "index.parquet").frame["index"]) == starts
    pd.DataFrame({"x": [1, 2], "y": [1.0, 2.0]}, [7, 3]).to_parquet(tmp_path / "numbered.parquet")
    assert list(read(tmp_path / "numbered.parquet").frame) == ["x"]


def test_a_polars_enum_may_name_128():
    disks = polars.Series(["128 GB", "256 GB"], dtype=polars.Enum(["128 GB", "256 GB"]))
    table = frames.as_pandas(polars.DataFrame({"disk": disks, "bytes": polars.Series([1, 2], dtype=polars.Int128)}))
    assert table.to_dict("list") == {"disk": ["128 GB", "256 GB"], "bytes": [1.0, 2.0]}
    assert frames.as_pandas(disks).to_list() == ["128 GB", "256 GB"]


def test_usgs_peaks_that_are_only_bounds_are_censored(tmp_path):
    peaks = [("120", "4"), ("900", ""), ("5000", "2,8"), ("700", "5"), ("", "4")]
    lines = [f"USGS\t0100\t{2000 + year}-03-01\t{peak}\t{code}" for year, (peak, code) in enumerate(peaks)]
    header = "# peaks\nagency_cd\tsite_no\tpeak_dt\tpeak_va\tpeak_cd\n5s\t15s\t10d\t8s\t33s\n"
    (tmp_path / "peak").write_text(header + "\n".join(lines) + "\n")
    table = read(tmp_path / "peak", "peak_va")
    assert table.y[:4].tolist() == [120, 900, 5000, 700]
    assert table.censoring.tolist() == [-1, 0, 1, 0, 0]


@pytest.mark.parametrize(
    ("first", "used", "lacking"), [(2001, False, "2001, 2002"), (2007, True, "2007"), (2015, True, "")]
)
def test_years_with_no_known_holidays_are_named(monkeypatch, first, used, lacking):
    from paris_lightning.tables import calendar
    from paris_lightning.tables.features import ColumnOptions, Encoder

    known = calendar.calendar_of  # a later release of the package may add Spain's earlier years
    monkeypatch.setattr(calendar, "calendar_of", lambda region, years=(): known(region, [y for y in years if y > 2007]))
    notes = ColumnNotes()
    days = pd.DataFrame({"day": pd.date_range(f"{first}-01-01", f"{first + 1}-12-31")})
    Encoder.fit(days, ColumnOptions(holidays="ES"), notes)
    text = " ".join(notes.lines())
    assert ("Holidays of ES" in text) == used
    assert (f"has none of ES: {lacking}." in text) if lacking else "No holidays" not in text


def test_a_table_is_printed_as_utf8_on_a_narrow_code_page(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", errors="backslashreplace")
    monkeypatch.setattr(sys, "stdout", stream)
    files.print_table(pd.DataFrame({"town": ["Łódź"]}))
    stream.flush()
    assert stream.buffer.getvalue().decode().split() == ["town", "Łódź"]


def test_a_prediction_that_respects_a_bound_scores_as_exact(monkeypatch):
    monkeypatch.setattr(PARISRegressor, "predict", lambda self, X: np.array([0.2, 0.7, 3.0, 12.0]))
    labels = np.array([0.2, 0.5, 2.0, 12.0])
    expected = 1 - (0.2**2 + 1) / np.square(labels - labels.mean()).sum()
    assert PARISRegressor().score(None, ["<0.5", "<0.5", "2", ">10"]) == pytest.approx(expected)


@pytest.mark.parametrize("time", [pd.date_range("2020-01-01", periods=40), 1.7e9 + 3600 * np.arange(40)])
def test_the_plot_of_a_forecast_is_not_that_of_a_storm(time):
    truth = np.arange(40.0)
    predictions = pd.DataFrame({"time": time, "horizon": 1, "y_true": truth, "y_pred": 2 * truth})
    about = {"target": "flow", "unit": "", "simulated": True, "forecast_horizon": 3}
    curve = forecast_figure(predictions, about, "paris").axes[0].lines[0]
    assert curve.get_xydata().tolist() == [[4.5, 9], [14.5, 29], [24.5, 49], [34.5, 69]]


@pytest.mark.parametrize(
    ("encoding", "towns"),
    [
        ("cp1250", ["Łódź", "Gdańsk", "Wrocław", "Białystok", "Częstochowa", "Świętochłowice"]),
        ("cp932", ["東京", "大阪", "名古屋", "さいたま"]),
        ("cp1251", ["Москва", "Казань", "Новосибирск"]),
        ("cp1252", ["Köln", "Düsseldorf", "Gießen", "München"]),
    ],
)
def test_an_encoding_is_detected_and_named(tmp_path, encoding, towns):
    (tmp_path / "towns.csv").write_bytes(pd.DataFrame({"town": towns, "y": 1.5}).to_csv(index=False).encode(encoding))
    table = read(tmp_path / "towns.csv")
    assert list(table.frame["town"]) == towns
    assert any("data.encoding" in note for note in table.notes)
    assert not read(tmp_path / "towns.csv", encoding=encoding).notes


def test_an_oversized_gzip_is_refused_before_it_is_unpacked(tmp_path, monkeypatch):
    import tracemalloc

    (tmp_path / "large.csv.gz").write_bytes(gzip.compress(b"x,y\n" + b"1,2\n" * 10_000_000, 1))
    monkeypatch.setattr(limits, "FILE_BYTES", 30_000_000)
    tracemalloc.start()
    with pytest.raises(UserError, match="limit"):
        read(tmp_path / "large.csv.gz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000_000
