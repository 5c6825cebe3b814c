"""Labels that are only bounds: reading them, learning their true values, scoring and auditing. All are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from paris_lightning import PARISRegressor
from paris_lightning.audit import audit
from paris_lightning.basics.notes import find
from paris_lightning.basics.warp import Warp
from paris_lightning.cli.audit import main as audit_command
from paris_lightning.contracts import Context
from paris_lightning.distribution import SCORES, Distribution
from paris_lightning.errors import UserError
from paris_lightning.tables.source import TableSource
from paris_lightning.uncertainty.censoring import LINKS, TransformationModel
from paris_lightning.uncertainty.scores import scored
from paris_lightning.uncertainty.splines import linear_basis

EXACT = ["2.5", "3.25", "1.75", "4.5", "6.5", "2.75", "8.25", "3.5", "5.25", "7.5"]


def load(file, **settings):
    return TableSource(path=file, target="y", **settings).load("all", Context().monitor)


def read(folder, labels, flags=None, delimiter=",", **settings):
    """The rows of a file with these labels."""
    table = pd.DataFrame({"x": np.arange(len(labels)) * 7 % 5, "y": labels} | ({"c": flags} if flags else {}))
    table.to_csv(folder / "table.csv", sep=delimiter, index=False)
    return load(folder / "table.csv", censored="c" if flags else None, **settings).pooled()


@pytest.mark.parametrize("comma", [False, True])
def test_bounds_are_read_as_they_are_written_and_drawn_beyond(comma, tmp_path):
    labels = ["<0.5", "< 1", ">1000", "≤0.25", ">= 20.5", *EXACT]
    rows = read(tmp_path, [cell.replace(".", ",") if comma else cell for cell in labels], delimiter=",;"[comma])
    assert rows.written.tolist() == [0.5, 1, 1000, 0.25, 20.5, *map(float, EXACT)]
    assert rows.censoring.tolist() == [-1, -1, 1, -1, 1] + [0] * 10
    np.testing.assert_array_equal(np.sign(rows.y - rows.written), rows.censoring)


def test_among_whole_numbers_an_inclusive_bound_allows_its_own_number(tmp_path):
    counts = np.random.default_rng(0).poisson(3, 500)
    rows = read(tmp_path, np.where(counts >= 5, ">=5", counts.astype(str)))
    assert np.sum(rows.y >= 5) == np.sum(counts >= 5)
    assert np.sum(rows.y == 5) == pytest.approx(np.sum(counts == 5), rel=0.3)


def test_a_bare_nd_needs_the_columns_one_limit(tmp_path):
    rows = read(tmp_path, ["ND", "<0.5", "<0.50", "< LOD", *EXACT])
    assert rows.written[:4].tolist() == [0.5] * 4
    assert rows.censoring[:4].tolist() == [-1] * 4
    for limits in ([], ["<0.5", "<1"]):
        with pytest.raises(UserError, match="line 2: 'ND' in 'y' names no limit of detection"):
            read(tmp_path, ["ND", *limits, *EXACT])
    assert len(read(tmp_path, ["ND", *EXACT], missing=["ND"])) == 10


@pytest.mark.parametrize(("no", "yes"), [("0", "1"), ("0.0", "1.0"), ("FALSE", "TRUE"), ("no", "Yes"), ("", "1")])
def test_a_column_of_flags_marks_lower_bounds_and_is_no_input(no, yes, tmp_path):
    rows = read(tmp_path, EXACT, [yes, yes] + [no] * 8)
    assert rows.censoring.tolist() == [1, 1] + [0] * 8
    assert list(rows.raw) == ["x"]


def test_odd_flags_are_refused(tmp_path):
    with pytest.raises(UserError, match=r"holds '2' in 1 row \(1;"):
        read(tmp_path, EXACT, ["1", "2"] + ["0"] * 8)
    with pytest.raises(UserError, match="Check that 1 marks the censored rows"):
        read(tmp_path, EXACT, ["1"] * 10)


def tobit(count, seed=0):
    """Inputs, the true values, and the labels of a laboratory that measures from 0.5 to 3."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(count, 2))
    true = np.exp(x[:, 0] + rng.normal(0, 0.5, count))
    return x, true, pd.Series(np.select([true < 0.5, true > 3], ["<0.5", ">3"], true.round(3).astype(str)), name="y")


def test_the_transformation_model_recovers_a_tobit():
    x, true, _ = tobit(3000)
    y = true.clip(0.5, 3)
    censoring = np.sign(true - y).astype(np.int8)
    model = TransformationModel.fit(x, y, censoring, np.ones(len(y)))
    assert model.link is LINKS["normal"]
    for mark in (0.3, 1, 6):
        height = linear_basis(model.warp.plain(np.array([mark])), model.knots) @ model.heights
        chances = model.link.cdf(height - model.design.products(x, model.coefficients))
        assert np.abs(chances - stats.norm.cdf(np.log(mark), x[:, 0], 0.5)).mean() < 0.015


def test_the_draws_have_the_true_quantiles_on_average():
    levels = [0.02, 0.1, 0.9, 0.98]
    ratios = []
    for seed in range(4):
        x, true, _ = tobit(3000, seed)
        y = true.clip(0.5, 3)
        censoring = np.sign(true - y).astype(np.int8)
        completed = TransformationModel.fit(x, y, censoring, np.ones(len(y))).complete(x, y, censoring)
        ratios.append(np.quantile(completed, levels) / np.quantile(true, levels))
    np.testing.assert_allclose(np.mean(ratios, axis=0), 1, rtol=0.15)


def complete_a_third(true, x):
    """The model, and the labels that it completes, once the highest third are capped."""
    y = true.clip(max=np.quantile(true, 2 / 3))
    censoring = (true > y).astype(np.int8)
    model = TransformationModel.fit(x, y, censoring, np.ones(len(y)))
    return model, model.complete(x, y, censoring)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("scale", [np.exp, lambda z: 10 + z])
def test_the_draws_follow_a_product_of_inputs_to_where_all_labels_are_censored(scale, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(1500, 4))
    true = scale(x[:, 0] * x[:, 1] / 2 + rng.normal(0, 0.3, 1500))
    _, completed = complete_a_third(true, x)
    large = x[:, 0] * x[:, 1] > 1.5
    assert np.median(completed[large]) == pytest.approx(np.median(true[large]), rel=0.2 if scale is np.exp else 0.02)


def test_the_expected_values_add_up_to_the_true_ones():
    x, true, _ = tobit(2000)
    y = true.clip(max=np.quantile(true, 0.8))
    censoring = (true > y).astype(np.int8)
    expected = TransformationModel.fit(x, y, censoring, np.ones(2000)).expect(x, y, censoring)
    assert expected[true > y].sum() == pytest.approx(true[true > y].sum(), rel=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_additive_labels_get_no_product(seed):
    x, true, _ = tobit(1000, seed)
    model, _ = complete_a_third(true, x)
    assert not model.design.terms


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_one_slip_does_not_stretch_the_draws(factor):
    x, true, _ = tobit(400)
    y = true.clip(0.5, 3)
    censoring = np.sign(true - y).astype(np.int8)
    y[np.flatnonzero(censoring == 0)[0]] *= factor
    completed = TransformationModel.fit(x, y, censoring, np.ones(len(y))).complete(x, y, censoring)
    for side in (censoring < 0, censoring > 0):
        assert completed[side].mean() == pytest.approx(true[side].mean(), rel=0.2)


def test_capped_claims_among_many_zeros_keep_their_total(tmp_path):
    rng = np.random.default_rng(1)
    x = rng.normal(size=5000)
    true = (rng.lognormal(7, 1, 5000) * (rng.random(5000) < stats.norm.cdf(x / 2 - 0.6))).round(2)
    pd.DataFrame({"x": x, "y": true.clip(max=3000), "c": true > 3000}).to_csv(tmp_path / "claims.csv", index=False)
    assert load(tmp_path / "claims.csv", censored="c").pooled().y.sum() == pytest.approx(true.sum(), rel=0.08)


def test_the_estimator_gives_the_chances_of_the_true_values():
    (x, _, labels), (new, true, new_labels) = tobit(1500), tobit(1500, seed=1)
    model = PARISRegressor(audit="none", ensemble_size=2, hidden=(15,), max_epochs=10, max_pruned=0.01)
    distribution = model.fit(x, labels, X_val=new, y_val=new_labels).predict_distribution(new)
    assert "there it is an extrapolation" in find(model.notes_, "censored")
    assert distribution.below(0.3).mean() == pytest.approx(np.mean(true < 0.3), rel=0.25)
    assert distribution.above(6).mean() == pytest.approx(np.mean(true > 6), rel=0.25)


def test_a_bound_is_scored_only_on_its_known_side(tmp_path):
    read(tmp_path, EXACT)
    near_100 = Distribution(np.arcsinh(100 + SCORES)[None], Warp())

    def scores(label, side):
        return scored(near_100, np.array([label]), load(tmp_path / "table.csv"), 0.9, np.array([side]))

    assert scores(50.0, 1)["crps"] == 0
    assert scores(50.0, 1)["coverage"] == pytest.approx(0.9)
    assert scores(50.0, -1)["crps"] == scores(50.0, 0)["crps"] > 49
    assert scores(100.0, 1)["crps"] == pytest.approx(scores(100.0, 0)["crps"] / 2, rel=0.01)


def test_the_audit_finds_a_slip_and_never_calls_a_bound_wrong(call, tmp_path):
    x, true, labels = tobit(400)
    slip, high = np.argsort(x[:, 0])[[200, -1]]
    labels[slip], labels[high] = f"{1000 * true[slip]:.0f}", "<0.5"
    table = pd.DataFrame({"a": x[:, 0].round(3), "b": x[:, 1].round(3), "y": labels})
    table.to_csv(tmp_path / "lab.csv", index=False)
    assert call(audit_command, tmp_path / "lab.csv", "--target", "y", "--output", tmp_path / "out").code == 0
    verdicts = pd.read_csv(tmp_path / "out/audit.csv")["verdict"]
    assert set(verdicts[labels.isin(["<0.5", ">3"])]) == {"ok"}
    assert pd.read_csv(tmp_path / "out/cleaned.csv")["y"].tolist() == labels[verdicts != "wrong"].tolist()
    found = audit(x, labels.astype(object).where(labels.index != 0, None)).set_index("row")
    assert found.index[found["verdict"].isin(["wrong", "doubtful"])].tolist() == [slip]
    assert found["y"][high] == 0.5
    assert 0 not in found.index
