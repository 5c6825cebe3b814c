import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from paris_lightning.basics.tails import detect_side
from paris_lightning.contracts import Monitor
from paris_lightning.errors import UserError
from paris_lightning.runs import codec
from paris_lightning.tables.source import TableSource
from paris_lightning.tables.splits import ByGroup, ByTime, stratified_parts


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "visit": np.arange(200) + 1001,
            "shop": rng.choice(list("abcdefghijkl"), 200),
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 60, 200), "D"),
            "size": rng.normal(size=200).round(4),
            "y": rng.lognormal(size=200).round(4),
        }
    )


@pytest.fixture
def load(tmp_path):
    def loaded(frame, fold=1, **settings):
        for key, value in (settings := {"path": frame, "target": "y", **settings}).items():
            if isinstance(value, pd.DataFrame):
                settings[key] = tmp_path / f"{key}.csv"
                value.to_csv(settings[key], index=False)
        return TableSource(**settings).load(fold, Monitor())

    return loaded


def parts(dataset, column="row"):
    return [rows.info[column].to_numpy() for rows in (dataset.train, dataset.val, dataset.test)]


def test_the_config_holds_every_setting_at_its_default():
    config = yaml.safe_load((Path(__file__).parents[2] / "conf/data/table.yaml").read_text())
    defaults = {key: [] if value == () else value for key, value in TableSource.__init__.__kwdefaults__.items()}
    del config["defaults"]
    assert config == {"_target_": "paris_lightning.tables.source.TableSource", "path": None, "target": None, **defaults}


def test_folds_test_each_row_with_a_target_once(frame, load):
    frame.loc[[0, 50], "y"] = np.nan
    folds = [load(frame, fold) for fold in range(1, 6)]
    usable = frame.index[frame["y"].notna()].tolist()
    assert sorted(np.concatenate([parts(fold)[2] for fold in folds])) == usable
    for fold in folds:
        assert sorted(np.concatenate(parts(fold))) == usable
        assert len(fold.val) == 40
        np.testing.assert_array_equal(fold.test.y, frame["y"][parts(fold)[2]])
        assert list(fold.test.info) == ["row"]
        assert "Skipped 2 rows with no y." in fold.notes
    assert len({(fold.fingerprint, fold.side) for fold in folds}) == 1


def test_the_recipe_learns_from_training_rows_only(frame, load):
    def stored(dataset):
        return json.dumps(codec.encode(dataset.recipe, Path()), allow_nan=False)

    before = load(frame)
    frame.loc[np.concatenate(parts(before)[1:]), ["size", "shop"]] = [1e6, "new"]
    assert stored(load(frame)) == stored(before)


def test_the_notes_name_every_column(frame, load):
    dataset = load(frame, ignore="SHOP")
    assert set(dataset.recipe.encoder.parts) == {"day", "size"}
    assert all(name in " ".join(dataset.notes) for name in frame)
    assert "visit" in load(frame, numeric=["visit"]).recipe.encoder.parts


def test_the_fingerprint_follows_content_and_test_rows(frame, load):
    plain = load(frame).fingerprint
    for same in ({"ignore": ["shop"]}, {"categorical": ["size"]}, {"side": "low"}, {"val_share": 0.1}):
        assert load(frame, **same).fingerprint == plain
    others = [load(frame, **other) for other in ({"target": "size"}, {"folds": 4}, {"group": "shop"}, {"time": "day"})]
    others += [load(frame.assign(size=-frame["size"])), *(load(frame, test_path=frame[:n]) for n in (9, 10))]
    assert len({plain, *(other.fingerprint for other in others)}) == 8


def test_by_group_and_by_time(frame, load):
    dataset = load(frame, 2, group="shop")
    assert sum(len(set(groups)) for groups in parts(dataset, "group")) == 12
    assert "shop" not in dataset.recipe.encoder.parts
    train, val, test = (frame["day"][rows] for rows in parts(load(frame, time="day")))
    assert train.max() < val.min()
    assert val.max() < test.min()
    assert test.max() == frame["day"].max()


def test_own_files(frame, load):
    main, val, test = frame[:120], frame[120:150], frame[150:].copy()
    test.iloc[0, -1] = np.nan
    assert [len(rows) for rows in parts(load(main, 5, val_path=val))] == [96, 30, 24]
    assert [len(rows) for rows in parts(load(main, test_path=test))] == [90, 30, 49]
    both = load(main, val_path=val, test_path=test[test.columns[::-1]], group="shop")
    assert both.folds == 1
    assert [rows.tolist() for rows in parts(both)] == [[*range(120)], [*range(30)], [*range(1, 50)]]
    assert any("also in the training rows" in note for note in both.notes)
    with pytest.raises(UserError, match="fold must be 1"):
        load(main, 2, test_path=test)
    with pytest.raises(UserError, match="lacks the column 'y'"):
        load(main, val_path=val.drop(columns="y"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"path": None}, "data.path=FILE"),
        ({"path": "absent.csv"}, "no file absent.csv"),
        ({"target": None}, "one of: visit, shop"),
        ({"target": "sizes"}, "Did you mean 'size'"),
        ({"ignore": ["y"]}, "both name 'y'"),
        ({"ignore": ["shop", "day", "size", "visit"]}, "no column from which"),
        ({"group": "shop", "folds": 13}, "12 groups"),
        ({"time": "shop"}, "dates or numbers"),
        ({"fold": 6}, "from 1 to 5"),
        ({"folds": 201}, "200 rows"),
        ({"header_row": 999}, "nothing in row 999"),
        ({"encoding": "klingon"}, "name of an encoding"),
        ({"decimal": "x"}, "point, comma"),
    ],
)
def test_bad_settings(frame, load, settings, message):
    with pytest.raises(UserError, match=message):
        load(frame, **settings)


@pytest.mark.parametrize("seed", range(20))
def test_no_split_leaks_or_leaves_a_part_empty(seed):
    rng = np.random.default_rng(seed)
    y, folds = rng.lognormal(size=300), int(rng.integers(3, 7))
    labels = np.append(np.arange(8), np.minimum(rng.zipf(rng.uniform(1.2, 4), 292), 40))
    dealt = stratified_parts(y, folds)
    assert len(set(dealt[np.argsort(y)[:folds]])) == folds
    assert np.ptp(np.bincount(dealt)) <= 1
    for split in (ByGroup(y, labels), ByTime(labels)):
        for fold in range(1, folds + 1):
            rest, test = split.test(fold, folds)
            validates = split.validation(rest, rng.uniform(0.01, 0.99))
            sets = [set(labels[rows]) for rows in (rest[~validates], rest[validates], test)]
            assert all(sets)
            assert sum(map(len, sets)) == len(set.union(*sets))


def test_detect_side():
    rng = np.random.default_rng(0)
    skewed = rng.lognormal(size=500)
    assert [detect_side(y) for y in (skewed, -skewed, rng.normal(size=500), np.ones(3))] == [
        "high",
        "low",
        "both",
        "both",
    ]


@pytest.mark.parametrize(
    ("name", "target", "side"),
    [
        ("Abalone", "Rings", "high"),
        ("a1", "a1", "high"),
        ("cpuSm", "usr", "low"),
        ("fuelCons", "fuel.consumption.country", "high"),
        ("heat", "heat", "high"),
    ],
)
def test_real_tables(real_data, name, target, side):
    path = real_data / "tables" / f"{name}.csv"
    for fold in range(1, 6):
        dataset = TableSource(path=path, target=target).load(fold, Monitor())
        assert dataset.side == side
        assert np.abs(dataset.test.x).max() <= 8
    np.testing.assert_array_equal(dataset.recipe.read(path)[0].x[dataset.test.info["row"]], dataset.test.x)
