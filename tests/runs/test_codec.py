"""What is stored comes back as it was, and holds all that prediction reads. All tables are simulated."""

import json
import pickle
import re
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytest

from paris_lightning import PARISRegressor
from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.basics.own_code import untrusted
from paris_lightning.basics.storable import storable
from paris_lightning.basics.tags import PACKAGE
from paris_lightning.errors import UserError
from paris_lightning.model.adjustments.drift import Drift
from paris_lightning.model.adjustments.point import Recalibration
from paris_lightning.runs import archive, codec, pickling
from paris_lightning.runs.model_file import load_model, save_model
from paris_lightning.uncertainty.recalibration import Curve

VALUES = {
    "plain": {"a": [1, 2.5, None, True, "é"], "b": {}},
    "vector": np.array([0.1, 1e-300, -3.0]),
    "long vector": np.arange(codec.MAX_VECTOR_LENGTH + 1.0),
    "arrays": [np.eye(2, dtype=np.float32), np.arange(3, dtype=np.int16), np.zeros((0, 2)), np.array([True])],
    "not finite": [np.array([np.nan, np.inf]), -np.inf],
    "keys that are no strings": {1: "a", 2.5: {(3, "b"): "c", None: 4}},
    **{tag: {tag: "os.system", "fields": {tag: [1.0]}} for tag in (*codec.TAGS, *archive.TAGS)},
}


@storable
@dataclass(frozen=True)
class Box:
    """A user's class, which also serves as a predictor and as a recipe."""

    content: Any

    def predict(self, rows): ...

    def read(self, path): ...


@pytest.fixture(autouse=True)
def importable_box(monkeypatch):
    monkeypatch.setattr(Box, "__module__", "mine")
    monkeypatch.setitem(sys.modules, "mine", sys.modules[__name__])


def assert_identical(found, expected):
    assert type(found) is type(expected)
    if isinstance(expected, dict):
        assert_identical(list(map(list, found.items())), list(map(list, expected.items())))
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_identical(*pair)
    else:
        np.testing.assert_array_equal(found, expected, strict=True)


@pytest.mark.parametrize("name", VALUES)
def test_a_field_comes_back_from_a_model_file_with_its_type(name, tmp_path):
    save_model(tmp_path, Box(Box(VALUES[name])), Box(None), {})
    assert_identical(load_model(tmp_path, trust_code=True)[0].predictor.content.content, VALUES[name])


def test_tuples_become_lists_and_numpys_numbers_pythons(tmp_path):
    assert_identical(codec.encode((np.float32(0.5), (np.int8(2), np.True_)), tmp_path), [0.5, [2, True]])


def test_only_the_packages_classes_are_built_without_trust(tmp_path):
    curve = Curve.fit(np.arange(500.0), 2 * np.arange(500.0), "high", 0.1)
    with untrusted("the file"):
        again = codec.decode(json.loads(json.dumps(codec.encode(curve, tmp_path))), tmp_path)
        with pytest.raises(UserError, match=r"mine\.Box.*--trust-code"):
            codec.decode(codec.encode(Box(1), tmp_path), tmp_path)
    np.testing.assert_array_equal(again(np.arange(-9.0, 600)), curve(np.arange(-9.0, 600)))


def test_an_object_that_cannot_be_stored_fails_only_when_it_is_loaded(tmp_path):
    stored = codec.encode([object()], tmp_path)
    with pytest.raises(UserError, match=r"builtins\.object had no classmethod load"):
        codec.decode(stored, tmp_path)


def sales(count, seed, start):
    """Every kind of column, of which two are named like the codec's tags; and noisy, skewed labels that drift."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "__class__": rng.choice(["__vector__", "__items__", "plain"], count),
            "__array__": rng.lognormal(0, 1.5, count),
            "size": np.where(rng.random(count) < 0.05, np.nan, rng.uniform(20, 30, count)),
            "product": [f"p{number}" for number in rng.integers(0, 130, count)],
            "day": pd.date_range(start, periods=count),
        }
    )
    noise = rng.normal(size=count) * np.where(table["__class__"] == "plain", 0.05, 0.5)
    return table, np.exp(table["size"].fillna(25) / 5 + noise + rng.normal(0, 0.12, count).cumsum())


@pytest.fixture(scope="module", params=["sales", "counts", "amounts"])
def stored(request, tmp_path_factory):
    """A function that loads a stored table model and answers for odd rows; and its answers before it was stored."""
    folder, new = tmp_path_factory.mktemp("stored"), sales(60, 1, "2021-12-01")[0]
    new.loc[:5, "size"], new.loc[6:9, "__array__"] = [1, 3, 45, 300, 1e7, 9999], [1e2, 1e3, 1e5, 1e12]
    new.loc[50:, "day"] += pd.to_timedelta(np.arange(10) * 200, "D")
    cheap = {"hidden": (15,), "ensemble_size": 2, "max_epochs": 8, "max_pruned": 0.03, "audit": "none"}
    table, y = sales(700, 0, "2020-01-01")
    if request.param == "sales":
        fitted = PARISRegressor(**cheap, tradeoff=0.2, holidays="US", backtests=2).fit(table, y)
        model = fitted.predictor_
        assert model.find(Recalibration)
        assert model.find(Drift).size
        assert model.head.distribution.control.noise
    else:
        claims = np.random.default_rng(0).poisson(y / y.mean())
        new["years"], table["years"] = np.linspace(0, 3, 60), np.linspace(0.5, 1, 700)
        fitted = PARISRegressor(**cheap, exposure="years").fit(table, claims * (1 if request.param == "counts" else y))
        model = fitted.predictor_
        assert model.head.regressions
        assert bool(model.head.severity) == (request.param == "amounts")
    save_model(folder, model, fitted.recipe_, {})

    def answers(model, recipe):
        rows = recipe.new_rows(recipe.read_frame(new, ColumnNotes()), ColumnNotes())
        prediction, spread, distribution = model.answer(rows)
        chances = distribution.mean(), distribution.quantile([0.001, 0.5, 0.999]), distribution.above(500)
        spread = np.zeros(len(rows)) if spread is None else spread
        return np.column_stack([prediction, spread, rows.info["outside"], *chances]), model.warnings(rows)

    return lambda: answers(*load_model(folder)[:2]), answers(model, fitted.recipe_)


def test_a_table_model_with_columns_named_like_tags_gives_the_same_answers(stored, request):
    (answers, warnings), before = stored[0](), stored[1]
    np.testing.assert_allclose(answers, before[0], rtol=1e-9)
    assert warnings == before[1]
    assert warnings or "sales" not in request.node.name


PREDICTING_MODULES = re.compile(
    r"paris_lightning\.((uncertainty|model)\..*|tables\.(encoders\..*|calendar|features)|basics\.(scaling|warp)"
    r"|training\.networks\.frozen)"
)
NOT_TUNABLE = {"MIDDLE", "MIN_YEAR", "MAX_YEAR"}
"""The position of the median among the stored knots, and the years for which a calendar is looked up."""


@pytest.mark.slow
def test_retuning_a_constant_leaves_a_stored_models_answers_unchanged(stored):
    load_and_answer = stored[0]
    expected = load_and_answer()
    constants = [
        (module, name, value)
        for path, module in list(sys.modules.items())
        if PREDICTING_MODULES.fullmatch(path)
        for name, value in vars(module).items()
        if name.isupper() and name not in NOT_TUNABLE and isinstance(value, int | float)
    ]

    def change_the_answers(retuned):
        with pytest.MonkeyPatch.context() as patch:
            for place, (module, name, value) in enumerate(retuned):  # each by its own factor, so that no two cancel
                patch.setattr(module, name, type(value)(value / (3 + place / len(retuned))) or 1)
            answers, warnings = load_and_answer()
        return not np.allclose(answers, expected[0], rtol=1e-9, atol=0) or warnings != expected[1]

    tried = {name for _, name, _ in constants}
    assert tried >= {"REACH", "SLOWING", "INITIAL_VARIANCE", "KNEE", "CAP", "MAX_LOG_SIZE", "WRONG_UNIT_RATIO"}
    assert tried >= {"MAX_LOG_RATE", "MIN_RELATIVE_RATE", "MAX_SIZE"}
    assert not change_the_answers(constants), [own[:2] for own in constants if change_the_answers([own])]


def test_a_class_is_found_by_its_tag_in_a_new_process_after_it_has_moved(tmp_path):
    stored = codec.encode(Curve(np.arange(3.0), 2 * np.arange(3.0)), tmp_path)
    stored["__class__"] = "paris_lightning.where.it.was.Curve"
    program = f"from paris_lightning.runs import codec; print(type(codec.decode({stored!r}, None)))"
    assert "uncertainty.recalibration.Curve" in subprocess.check_output([sys.executable, "-c", program], text=True)


def test_no_other_class_has_the_tag_of_a_stored_one():
    source = "".join(file.read_text(encoding="utf-8") for file in PACKAGE.rglob("*.py"))
    names = Counter(re.findall(r"^class (\w+)", source, re.MULTILINE))
    stored = re.findall(r"^@stor(?:able|ed_as).*\n(?:@.*\n)*class (\w+)", source, re.MULTILINE)
    assert "Model" in stored
    assert [name for name in stored if names[name] > 1] == []


def test_a_pickle_opens_after_a_class_in_it_has_moved():
    curve = Curve(np.arange(3.0), 2 * np.arange(3.0))
    then = pickle.dumps({"curve_": curve}, protocol=0).replace(b"uncertainty.recalibration", b"where.it.was")
    assert b"where.it.was" in then
    assert isinstance(pickling.unpack_state({pickling.FITTED: then})["curve_"], Curve)
