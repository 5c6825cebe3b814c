"""Simulated files in the form in which agencies and insurers give them."""

import numpy as np
import pandas as pd
import pytest

from paris_lightning.basics.notes import find
from paris_lightning.errors import UserError
from paris_lightning.tables import contents, frames
from paris_lightning.tables.files.copying import csv_without
from paris_lightning.tables.files.opening import read_grid
from paris_lightning.tables.files.settings import Format
from paris_lightning.tables.options import Options
from paris_lightning.tables.prepare import prepare
from paris_lightning.tables.table import Roles

COMMENTS = '#\n# "Simulated, with\ttabs and a quote\n' + "#  peak_va   Annual peak streamflow value in cfs\n" * 300
PEAKS = [
    "agency_cd\tsite_no\tpeak_dt\tpeak_tm\tpeak_va\tpeak_cd\tgage_ht\tgage_ht_cd\tyear_last_pk\tag_dt",
    "5s\t15s\t10d\t6s\t8s\t33s\t8s\t27s\t4s\t10d",
    "USGS\t00000001\t1889\t\t\t\t30.10",
    "USGS\t00000001\t1901-00-00\t\t90000\t7,Bm\t28.00\t\t1865",
    "USGS\t00000001\t1913-03-00\t\t70000\t2,5\t\t\t\t",
    *(
        f"USGS\t00000001\t{1940 + n}-0{n % 5 + 2}-1{n % 9}\t{'21:30' * (n > 30)}\t{1000 + n * 37 % 41 * 100}\t"
        f"{['', '5', '2,5'][n % 3]}\t{n % 7 + 8}.25\t2\t\t{f'{1940 + n}-12-01' * (n % 8 == 7)}"
        for n in range(40)
    ),
]


def daily(site, column, values):
    head = f"# Site {site}\nagency_cd\tsite_no\tdatetime\t{column}\t{column}_cd\n5s\t15s\t20d\t14n\t10s\n"
    return head + "".join(f"USGS\t{site}\t2020-01-{day:02}\t{value}\tA:e\n" for day, value in enumerate(values, 1))


def read(folder, text, target):
    (folder / "download").write_bytes(text.encode())
    return contents.read_training_file(folder / "download", Format(), Roles(target))


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_peaks_fit_as_downloaded(tmp_path, end):
    table, roles = read(tmp_path, (COMMENTS + "\n".join(PEAKS) + "\n").replace("\n", end), "peak_va")
    np.testing.assert_array_equal(table.y[:4], [np.nan, 90000, 70000, 1000])
    assert table.frame["peak_dt"][:3].astype(str).tolist() == ["1889-07-02", "1901-07-02", "1913-03-15"]
    assert set(table.frame["peak_cd"].dropna()) == {"7,Bm", "2,5", "5"}
    assert any("1901-00-00" in note for note in table.notes)
    recipe = prepare(table, roles, Options()).recipe
    assert recipe.encoder.time == "peak_dt"
    assert np.isfinite(recipe.read(tmp_path / "download")[0].dates).sum() == 43


def test_peaks_that_a_spreadsheet_saved_again(tmp_path):
    text = pd.Series(PEAKS).str.split("\t", expand=True).assign(remark="checked").to_csv(index=False, header=False)
    table, _ = read(tmp_path, text, "peak_va")
    assert len(table.y) == 43
    assert table.types["peak_cd"].kind == "category"


def test_qualifiers_in_a_frame_are_no_decimal_numbers():
    table = frames.training_table(pd.DataFrame({"peak_cd": ["2,5", "5", None]}), np.arange(3.0), Roles("y"))
    assert table.types["peak_cd"].kind == "category"


@pytest.mark.parametrize(("column", "dry"), [("149_00060_00003", 0), ("149_00010_00003", np.nan)])
def test_codes_in_place_of_daily_values(tmp_path, column, dry):
    table, _ = read(tmp_path, daily("01", column, ["Ice", "Ice", "12.5", "Eqp", "***", "Dry", "", "7"]), column)
    np.testing.assert_array_equal(table.y, [np.nan, np.nan, 12.5, np.nan, np.nan, dry, np.nan, 7])
    assert find(table.notes, "rdb_codes").values["column"] == column


def test_several_sites_are_matched_by_column_name(tmp_path):
    text = daily("01", "1_00060_00003", [1, 2]) + daily("02", "2_00010_00003", [3]) + daily("03", "1_00060_00003", [4])
    np.testing.assert_array_equal(read(tmp_path, text, "1_00060_00003")[0].y, [1, 2, np.nan, 4])
    grid = read_grid(tmp_path / "download", Format(), [], with_text=True)
    assert csv_without(grid, np.array([3])).decode() == text.replace("USGS\t03\t2020-01-01\t4\tA:e\n", "")


@pytest.mark.parametrize(("cell", "words"), [("oops", "line 6: 'oops'"), ("3\t4", "line 6 has 6 fields")])
def test_a_damaged_download_names_its_line(tmp_path, cell, words):
    with pytest.raises(UserError, match=words):
        read(tmp_path, daily("01", "1_00060_00003", [1, 2, cell]), "1_00060_00003")


UNIQUE = np.random.default_rng(0).permutation(10**6)[:60] + 2021 * 10**9
COUNTS = np.arange(60) % 4


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        *((name, UNIQUE, "category") for name in ("Claim Number", "Policy No", "claim_nbr", "ClaimNum", "Claim #")),
        ("Claim Number", UNIQUE[:20].repeat(3), "category"),
        ("Policy No.", np.arange(60) // 3, "category"),
        *((name, COUNTS, "number") for name in ("number of claims", "ClaimNb", "claim_number", "claim_nbr")),
        *((name, UNIQUE, "number") for name in ("number of claims", "ClaimNb", "Claim Amount", "Reynolds number")),
    ],
)
def test_the_number_of_a_claim_is_no_number_of_claims(tmp_path, name, values, kind):
    frame = pd.DataFrame({name: values})
    assert frames.training_table(frame, np.arange(60.0), Roles("y")).types[name].kind == kind
    assert read(tmp_path, frame.assign(y=COUNTS).to_csv(index=False), "y")[0].types[name].kind == kind
