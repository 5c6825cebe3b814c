"""The three OMNI readers and their cache, on files written from known series and on NASA's own."""

import gzip
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from paris_lightning.errors import UserError
from paris_lightning.spaceweather.files import loading
from paris_lightning.spaceweather.files.loading import find_files, read_series

EVERY = ["bx", "by", "bz", "b", "density", "speed", "dst"]
DECOYS = ["by_gse", "bz_gse", "vector", "sigma"]


@pytest.fixture(autouse=True)
def cache(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("cache")
    monkeypatch.setenv("PARIS_CACHE", str(folder))
    return folder


def read(path):
    return read_series(find_files(path))


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_like=True, check_freq=False)


def written(file, text):
    file.write_text(text)
    return file


@pytest.mark.parametrize("seed", range(45))
def test_any_series_comes_back_however_it_was_saved(omni, tmp_path, seed):
    rng = np.random.default_rng(seed)
    start = pd.Timestamp(f"{rng.integers(1964, 2030)}-{rng.choice(['02-27', '12-30', '07-14'])}")
    series = omni.random(rng.integers(2, 120), seed, start, gaps=rng.choice([0, 0.3]))
    columns = rng.permutation(EVERY + DECOYS).tolist()
    if seed % 3 == 0:
        file = written(tmp_path / "omni2 été.dat", omni.yearly(series, words=rng.integers(55, 58)))
    elif seed % 3 == 1:
        file = omni.listing(series, tmp_path / "été 1.lst", columns)
    else:
        stamp = rng.choice(["%Y-%m-%dT%H:30:00.000Z", "%Y-%m-%d %H:00", "%d/%m/%Y %H:30", "%m/%d/%Y %H:30"])
        file = written(tmp_path / "été.csv", omni.cdaweb(series, columns, str(rng.choice(list(",;\t"))), str(stamp)))
    for saved in sorted(tmp_path.iterdir()):
        text = saved.read_text().replace("\n", rng.choice(["\n", "\r\n", "\r", "\n\n"]))
        saved.write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])))
    assert_same(read(file), series)
    assert_same(read(tmp_path), series)


@pytest.mark.parametrize("kind", ["dat", "lst", "csv"])
def test_a_file_cut_anywhere_is_refused_or_read_as_its_beginning(omni, tmp_path, kind):
    series, file = omni.random(6), tmp_path / f"omni2.{kind}"
    text = {"dat": omni.yearly, "csv": omni.cdaweb, "lst": lambda _: omni.listing(series, file).read_text()}[kind](
        series
    )
    for end in range(len(text) // 2, len(text)):
        try:
            found = loading.parse(text[:end].encode(), file, loading.format_file(file))
        except UserError:
            continue
        assert_same(found, series[: len(found)])


@pytest.mark.parametrize("seed", range(3))
def test_damage_anywhere_never_gives_a_traceback(omni, tmp_path, seed):
    rng, series = np.random.default_rng(seed), omni.random(5)
    listing = omni.listing(series, tmp_path / "a.lst")
    for name, text in {
        "a.lst": listing.read_text(),
        "b.dat": omni.yearly(series),
        "c.csv": omni.cdaweb(series),
    }.items():
        for _ in range(40):
            content = bytearray(text.encode())
            content[rng.integers(len(content))] = rng.choice(list(b'\0\n",;#-e9 \xff'))
            (tmp_path / name).write_bytes(content)
            try:
                assert read(tmp_path / name).index.is_unique
            except UserError as error:
                assert name in str(error)


def test_gse_is_never_taken_for_gsm(omni, tmp_path):
    series, columns = omni.random(9), ["bx", *DECOYS]
    assert list(read(omni.listing(series, tmp_path / "a.lst", columns))) == ["bx"]
    assert list(read(written(tmp_path / "b.csv", omni.cdaweb(series, columns)))) == ["bx"]


def test_a_listing_with_55_columns_is_not_taken_for_a_yearly_file(omni, tmp_path):
    series = omni.random(9)
    file = omni.listing(series, tmp_path / "a.lst", ["sigma"] * 45 + EVERY)
    assert_same(read(file), series)
    file.with_suffix(".fmt").rename(tmp_path / "another.fmt")
    with pytest.raises(UserError, match=r"needs the format file .* a\.fmt"):
        read(file)


def test_a_listing_is_found_from_its_format_file_and_under_a_browsers_names(omni, tmp_path):
    series = omni.random(9)
    omni.listing(series, tmp_path / "a.lst").rename(tmp_path / "a.lst.txt")
    assert_same(read((tmp_path / "a.fmt").rename(tmp_path / "A.FMT.txt")), series)


def test_the_page_that_omniweb_shows_is_read(tmp_path):
    page = (
        "<HTML><B>Listing</B><pre>Selected parameters:\n 1 BZ, nT (GSE)\n 2 BZ, nT (GSM)\n 3 Dst-index, nT\n\n"
        "YEAR DOY HR    1     2     3\n2000 366 23   1.0  -2.5 99999\n2001   1  0   1.0 999.9   -30\n</pre></HTML>"
    )
    series = read(written(tmp_path / "page.html", page))
    assert series.index.strftime("%F %H").tolist() == ["2000-12-31 23", "2001-01-01 00"]
    np.testing.assert_array_equal(series[["bz", "dst"]], [[-2.5, np.nan], [np.nan, -30]])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["2019-04-15T00:30Z,-4", "2019-04-15T00:35Z,-4"], "one record an hour"),
        (["2019-04-15T00:00Z,-4", "2019-04-15T00:30Z,-4"], "one record an hour"),
        (["01/04/2019 00:30,-4"], "line 2: the time '01/04/2019 00:30' is unreadable or ambiguous"),
        (["2019-04-15T00:30Z,low"], "line 2: Dst is 'low', not a number"),
        (["2019-04-15T00:30Z,-4", "2019-04-15T00:30Z,-5"], "different records for 2019-04-15 00:00"),
        (["2019-04-15T00:30Z,99999", "2019-04-15T01:30Z,-1.0E31"], "only fill values"),
        ([], "holds no records"),
    ],
)
def test_a_bad_csv_is_refused_with_its_cause(tmp_path, lines, message):
    with pytest.raises(UserError, match=message):
        read(written(tmp_path / "a.csv", "\n".join(["EPOCH,1-H_DST_nT", *lines, ""])))


def test_the_format_file_of_another_listing_is_noticed(omni, tmp_path):
    file = omni.listing(omni.random(9), tmp_path / "a.lst", ["bz", "speed"])
    for columns, message in [(["bz"], "5 values, but a.fmt names 4"), (["speed", "bz"], "flow speed cannot be")]:
        omni.listing(omni.random(9), tmp_path / "b.lst", columns)
        shutil.copy(tmp_path / "b.fmt", tmp_path / "a.fmt")
        with pytest.raises(UserError, match=message):
            read(file)


def test_a_listing_of_minutes_is_refused(omni, tmp_path):
    file = omni.listing(omni.random(9), tmp_path / "a.lst", ["sigma", "bz"])
    written(tmp_path / "a.fmt", (tmp_path / "a.fmt").read_text().replace("RMS_BZ_GSE, nT", "Minute"))
    with pytest.raises(UserError, match="one record an hour"):
        read(file)


def test_a_folder_joins_every_kind_and_ignores_other_files(omni, tmp_path):
    series = omni.random(40)
    (tmp_path / "omni2_a.dat.gz").write_bytes(gzip.compress(omni.yearly(series[:12]).encode()))
    omni.listing(series[10:20], tmp_path / "b.lst")
    written(tmp_path / "c.csv", omni.cdaweb(series[25:]))
    written(tmp_path / "forecast.csv", "time,y_pred\n2004-02-27T07:00,1\n")
    series.iloc[20:25] = np.nan
    assert_same(read(tmp_path), series)


def test_a_file_is_parsed_once_until_its_content_changes(omni, tmp_path, monkeypatch):
    first, second = omni.random(9, seed=1), omni.random(9, seed=2)
    file = written(tmp_path / "omni2.dat", omni.yearly(first))
    read(file)
    with monkeypatch.context() as patch:
        patch.setattr(loading, "parse", None)
        assert_same(read(file.rename(tmp_path / "moved.dat")), first)
    assert_same(read(written(file, omni.yearly(second))), second)


def test_the_cache_may_be_raced_damaged_or_unwritable(omni, tmp_path, cache, monkeypatch):
    series = omni.random(200)
    file = written(tmp_path / "omni2.dat", omni.yearly(series))
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(read, [file] * 8):
            assert_same(found, series)
    (entry,) = (cache / "parsed").rglob("output.pkl")
    for damaged in (entry.read_bytes()[:500], b"", b"junk"):
        entry.write_bytes(damaged)
        assert_same(read(file), series)
    monkeypatch.setenv("PARIS_CACHE", str(file))
    assert_same(read(file), series)


def test_the_real_listing_equals_the_yearly_file(real_data):
    listing = read(real_data / "exports/omni_july2000.lst")
    assert len(listing) == 264
    assert listing["dst"].min() == -300
    yearly = read(real_data / "omni/omni2_2000.dat.gz").loc[listing.index]
    assert_same(listing.drop(columns="dst"), yearly.drop(columns="dst"))
    assert (listing["dst"] - yearly["dst"]).abs().max() <= 3  # Kyoto revised Dst between the two downloads


def test_the_real_cdaweb_file(real_data):
    series = read(real_data / "exports/cdaweb_2019.csv")
    assert len(series) == 840
    assert series["dst"].min() == -68
    assert series["density"].isna().sum() == 1
    assert series.loc["2019-04-15 00:00"].to_dict() == {"b": 3.4, "density": 6.5, "speed": 319, "dst": -4}
