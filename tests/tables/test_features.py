import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.basics.scaling import CAP
from paris_lightning.errors import UserError
from paris_lightning.runs import codec
from paris_lightning.tables.encoders.category import MAX_ONE_HOT
from paris_lightning.tables.frames import training_table
from paris_lightning.tables.options import Options
from paris_lightning.tables.prepare import prepare
from paris_lightning.tables.table import Roles


@pytest.fixture
def encoded(recipe_of, inputs_of):
    def encode(values):
        frame = pd.DataFrame({"a": values})
        return inputs_of(recipe_of(frame), frame)

    return encode


def mixed(rng, n):
    frame = pd.DataFrame(
        {
            "float": rng.standard_cauchy(n) * 10.0 ** rng.integers(-200, 200),
            "int": pd.array(rng.integers(0, 9, n), "Int64"),
            "flag": pd.array(rng.random(n) < 0.5, "boolean"),
            "category": pd.Categorical(rng.integers(0, 3, n)),
            "text": rng.choice(["a", "b", "c"], n),
            "digits": rng.integers(0, 99, n).astype(str),
            "date": pd.to_datetime(rng.integers(0, 2e9, n), unit="s", utc=True),
            "day": pd.to_datetime(rng.integers(0, 9999, n), unit="D").date,
            7: pd.to_timedelta(rng.integers(0, 999, n), "s"),
        },
        index=rng.choice(["x", "y"], n),
    )
    return frame.mask(rng.random(frame.shape) < rng.choice([0, 0.1, 0.6]))


@pytest.mark.parametrize("seed", range(12))
def test_any_frame_gives_bounded_inputs_and_survives_saving(seed, recipe_of, inputs_of):
    rng = np.random.default_rng(seed)
    recipe, other = recipe_of(mixed(rng, [1, 2, 5, 200][seed % 4])), mixed(rng, 30)
    x = inputs_of(recipe, other)
    assert x.dtype == np.float32
    assert x.shape == (30, recipe.encoder.width)
    assert np.abs(x).max() <= CAP
    loaded = codec.decode(json.loads(json.dumps(codec.encode(recipe, Path()), allow_nan=False)), Path())
    np.testing.assert_array_equal(inputs_of(loaded, other[other.columns[::-1]]), x)
    np.testing.assert_array_equal(inputs_of(loaded, other.iloc[[3]]), x[[3]])


def test_an_ordinary_column_is_standardised(encoded):
    values = np.random.default_rng(0).normal(1000, 300, 500).round()
    values[0] = 999
    np.testing.assert_allclose(encoded(values)[:, 0], (values - values.mean()) / values.std(), atol=1e-5)


@pytest.mark.parametrize(("far", "count"), [(9999, 1), (9999, 450), (-999, 50), (1e12, 5), (np.inf, 5)])
def test_far_values_do_not_flatten_the_rest(far, count, encoded):
    values = np.random.default_rng(0).normal(10, 2, 500)
    values[:count] = far
    x = encoded(values)[count:, 0]
    assert x.std() > 0.3
    assert np.corrcoef(x, values[count:])[0, 1] > 0.9999


def test_a_stand_in_first_met_after_training_is_a_gap(recipe_of, inputs_of):
    recipe, notes = recipe_of(pd.DataFrame({"a": [1.0, 2, 3]})), ColumnNotes()
    assert inputs_of(recipe, pd.DataFrame({"a": [9999, 2, 1e300]}), notes)[:, 0].tolist() == [0, 0, CAP]
    gap, far = notes.lines()
    assert gap == "9999 read as missing: a."
    assert "1 row; training had 1 to 3" in far


def test_only_identifiers_are_left_out():
    rng = np.random.default_rng(0)
    unique = rng.permutation(5000)[:100]
    frame = pd.DataFrame(dict.fromkeys(["customerID", "order_no", "area", "heat_index", "grid"], unique))
    frame = frame.assign(name=[f"n{n}" for n in unique], store_id=unique % 4, ID=rng.random(100))
    table = training_table(frame, rng.normal(size=100), Roles("y"))
    kinds = {name: part.kind for name, part in prepare(table, Roles("y"), Options()).recipe.encoder.parts.items()}
    assert kinds == dict.fromkeys(["area", "heat_index", "grid", "ID"], "number") | {"store_id": "category"}


def test_categories(encoded, recipe_of, inputs_of):
    assert encoded([f"c{n % 300}" for n in range(900)]).shape == (900, 1)
    assert encoded([f"c{n % MAX_ONE_HOT}" for n in range(900)]).shape == (900, MAX_ONE_HOT)
    assert encoded(["Large", "large ", "LARGE.", "small"]).shape == (4, 2)
    assert encoded(["AA", "Aa", "aa"]).shape == (3, 3)
    recipe = recipe_of(pd.DataFrame({"a": ["x", "y"]}))
    assert not inputs_of(recipe, pd.DataFrame({"a": ["z", None]})).any()


def test_numbers_held_as_text_stay_numbers(encoded):
    np.testing.assert_array_equal(encoded(["1.5", 2, "n/a", "7"]), encoded([1.5, 2, np.nan, 7]))
    with pytest.raises(UserError, match="position 9: 'ten'"):
        encoded([*range(9), "ten"])


def test_columns_must_be_as_in_training(recipe_of, inputs_of):
    recipe = recipe_of(pd.DataFrame({"a": [1, 2]}))
    for frame in ({"b": [1]}, {"a": ["x"]}, {"a": pd.to_datetime(["2024-01-31"])}):
        with pytest.raises(UserError, match="'a'"):
            inputs_of(recipe, pd.DataFrame(frame))
