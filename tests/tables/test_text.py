"""Columns of prose, on simulated sentences."""

import numpy as np
import pandas as pd
import pytest

from paris_lightning import command
from paris_lightning.tables import frames
from paris_lightning.tables.encoders import Category, Text, text
from paris_lightning.tables.options import Options
from paris_lightning.tables.prepare import prepare
from paris_lightning.tables.table import Roles

SCRIPTS = {
    "latin": (" ", "fire", "water window door roof school pole light pump hall van wind gate"),
    "hindi": (" ", "आग", "पानी खिड़की दरवाज़ा छत स्कूल खंभा बत्ती गाड़ी हवा फाटक दीवार सड़क"),
    "chinese": ("", "火灾", "水管 窗户 大门 屋顶 学校 电杆 路灯 水泵 礼堂 货车 大风 围墙"),
}


def claims(script="latin", effect=2.0, count=500):
    (space, telling, words), rng = SCRIPTS[script], np.random.default_rng(0)
    burnt = rng.random(count) < 0.3
    notes = [space.join(rng.permutation([*rng.choice(words.split(), 4), *[telling] * int(is_)])) for is_ in burnt]
    return pd.DataFrame({"note": notes, "age": rng.random(count)}), effect * burnt + rng.normal(0, 0.5, count), burnt


def prepared(frame, y, **roles):
    roles = Roles("y", **roles)
    return prepare(frames.training_table(frame, y, roles), roles, Options())


@pytest.mark.parametrize("script", SCRIPTS)
def test_prose_is_found_in_any_script_and_its_input_tells_of_the_label(script):
    frame, y, burnt = claims(script)
    dataset = prepared(frame, y)
    assert isinstance(dataset.recipe.encoder.parts["note"], Text)
    for rows in (dataset.train, dataset.val):
        assert np.corrcoef(rows.x[:, -1], burnt[rows.info["row"]])[0, 1] > 0.9


def test_a_training_rows_input_does_not_come_from_its_own_label():
    frame, y, _ = claims()
    frame["note"] += [f" case{row // 2}x" for row in range(len(y))]
    dataset = prepared(frame, y)
    column, train = dataset.recipe.encoder, dataset.train
    noise = train.y - 2 * train.raw["note"].str.contains("fire").to_numpy()
    assert abs(np.corrcoef(train.x[:, -1], noise)[0, 1]) < 0.1 < np.corrcoef(column.encode(train).x[:, -1], noise)[0, 1]


def test_retuning_a_constant_leaves_a_fitted_encoders_inputs_unchanged(monkeypatch, inputs_of):
    frame, y, _ = claims()
    recipe = prepared(frame, y).recipe
    before = inputs_of(recipe, frame)
    monkeypatch.setattr(text, "MAX_CHARACTERS", 9)
    monkeypatch.setattr(text, "PIECE_LENGTH", 2)
    np.testing.assert_array_equal(inputs_of(recipe, frame), before)


def test_noise_costs_nothing_since_the_inputs_are_as_without_the_column():
    frame, y, _ = claims(effect=0)
    dataset = prepared(frame, y)
    np.testing.assert_array_equal(dataset.train.x, prepared(frame[["age"]], y).train.x)
    assert dataset.recipe.needed == ["age"]


def test_codes_and_repeated_names_are_no_prose_unless_the_user_says_so():
    frame, y, burnt = claims()
    frame = frame.assign(
        note=np.where(burnt, "fire in hall", "broken window"), mail=[f"a{n}.b@c.org" for n in range(500)]
    )
    assert {name: type(part) for name, part in prepared(frame, y).recipe.encoder.parts.items()}["note"] is Category
    parts = prepared(frame, y, text=["note"]).recipe.encoder.parts
    assert isinstance(parts["note"], Text)
    assert "mail" not in parts


@pytest.mark.usefixtures("blank_figures")
def test_a_stored_run_reads_new_words_gaps_and_misspellings(call, tmp_path):
    frame, y, _ = claims()
    frame.assign(y=y).to_csv(tmp_path / "claims.csv", index=False)
    fit = ["fit", tmp_path / "claims.csv", "--target", "y", "-o", tmp_path / "run", "method=ridge"]
    assert "Read as text" in call(command.main, *fit).out
    new = pd.DataFrame({"note": ["FIRE, roof; van, gate!", "fires at door", "roof van gate", "zzz", None], "age": 0.5})
    new.to_csv(tmp_path / "new.csv", index=False)
    assert call(command.main, "predict", tmp_path / "run", tmp_path / "new.csv", "-o", tmp_path / "out.csv").code == 0
    burnt, misspelt, plain, unknown, empty = pd.read_csv(tmp_path / "out.csv")["y_pred"]
    assert burnt > 1.5
    assert misspelt > plain + 0.5
    assert unknown == pytest.approx(empty)
