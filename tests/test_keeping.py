"""`keep=`, `paris prune` and `PARISUnderSampler`. All data are simulated."""

import gzip
import json
from pathlib import Path
from unittest import mock

import numpy as np
import openpyxl
import pandas as pd
import pytest
from omegaconf import OmegaConf
from sklearn.base import clone
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression

from paris_lightning import PARISUnderSampler, command
from paris_lightning.basics import defaults
from paris_lightning.errors import UserError
from paris_lightning.model.subset_check import Check, Trial
from paris_lightning.runs import experiment
from paris_lightning.training.methods.chooser import RowChooser
from paris_lightning.training.methods.network import Network

SHORT = ["logger=none", "trainer.max_epochs=4", "model.ensemble_size=2", "model.hidden=[16]"]
TABLE = ["run", "data=table", "data.path=sales.csv", "data.target=price", *SHORT]


def sales(rows=300, seed=0):
    rng = np.random.default_rng(seed)
    area, age = rng.normal(size=(2, rows)).round(3)
    price = np.exp(area) + np.abs(age) + rng.normal(0, 0.1, rows)
    return pd.DataFrame(
        {"price": price.round(3), "area": area, "age": age, "town": rng.choice(["Łódź", "Poznań"], rows)}
    )


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sales().to_csv("sales.csv", index=False)


@pytest.fixture
def every_third_row(monkeypatch):
    """For tests of what is written, a choice that is known and takes no training."""
    monkeypatch.setattr(RowChooser, "choose", lambda self, train, val, count, context: np.arange(count)[::-1] * 3)
    monkeypatch.setattr("paris_lightning.training.criteria.Selection.avoids_wrong_labels", False)


@pytest.fixture
def small_networks(monkeypatch):
    """The sampler has no settings for its networks."""
    small = {"model": {"ensemble_size": 2, "hidden": [31]}, "trainer": {"max_epochs": 60}}
    monkeypatch.setattr(experiment, "for_fit", lambda: OmegaConf.merge(defaults.for_fit(), small))


def prune(call, source, output, *more, keep="10%"):
    return call(command.main, "prune", source, "--target", "price", "--keep", keep, "--output", output, *more)


class TestKeep:
    @pytest.mark.parametrize("settings", ["", "criterion=deletion", "criterion=error model=mlp", "method=ridge"])
    def test_the_model_is_that_of_a_file_of_the_kept_rows(self, call, settings):
        outcome = call(command.main, *TABLE, *settings.split(), "keep=0.25", "hydra.run.dir=kept")
        assert outcome.code == 0, outcome.err
        pruning = pd.read_csv("kept/pruning.csv")
        assert len(pruning) == 240
        assert pruning["kept"].sum() == 60
        tested = pd.read_csv("kept/predictions.csv")
        sales().loc[pruning["row"][pruning["kept"]]].sort_index().to_csv("subset.csv", index=False)
        sales().loc[tested["row"]].to_csv("test.csv", index=False)

        plain = [word for word in settings.split() if not word.startswith("criterion")]
        files = ["data.path=subset.csv", "data.test_path=test.csv", "data.bounds=[0,null]"]
        assert call(command.main, *TABLE, "method=mse", *plain, *files, "hydra.run.dir=alone").code == 0
        np.testing.assert_allclose(tested["y_pred"], pd.read_csv("alone/predictions.csv")["y_pred"], rtol=1e-5)

    def test_every_output_counts_the_tail_and_names_the_weights(self, call):
        printed = call(command.main, *TABLE, "keep=60", "criterion=error", "hydra.run.dir=kept").out
        pruning, metrics = pd.read_csv("kept/pruning.csv"), json.loads(Path("kept/metrics.json").read_text())
        rare = pruning.nlargest(24, "y")["kept"].sum()
        assert metrics["n_tail_rows"] == 24
        assert metrics["n_kept_tail_rows"] == rare
        assert not metrics["fine_tuned"]
        assert f"Kept 60 of 240 rows by error, with {rare} of the 24 rarest" in printed

    def test_test_labels_do_not_steer_the_choice(self, call):
        table = sales()
        table[250:].to_csv("test.csv", index=False)
        table[250:].assign(price=table["price"] * 7).to_csv("other.csv", index=False)
        table[:250].to_csv("sales.csv", index=False)
        for name in ("test", "other"):
            call(command.main, *TABLE, "keep=0.1", f"data.test_path={name}.csv", f"hydra.run.dir={name}")
        assert Path("test/pruning.csv").read_text() == Path("other/pruning.csv").read_text()

    def test_storms_keep_their_validation_rows(self, train):
        assert train("storms", "keep=0.25").code == 0
        metrics = json.loads(Path("storms/metrics.json").read_text())
        assert metrics["n_train"] == round(0.25 * metrics["n_rows"])
        assert metrics["n_val"] == 20 * 172

    def test_a_criterion_of_ones_own_sees_an_ensembles_losses_fall(self, call, monkeypatch):
        Path("forgetting.py").write_text(
            "class Drop:\n"
            "    needs_losses = True\n"
            "    def scores(self, rows):\n"
            "        print('losses', *rows.losses.mean(1))\n"
            "        return rows.losses[0] - rows.losses[-1]\n"
        )
        monkeypatch.syspath_prepend(Path.cwd())
        own = ["criterion=custom", "criterion.function._target_=forgetting.Drop", "keep=0.5", "trainer.max_epochs=20"]
        printed = call(command.main, *TABLE, *own, "hydra.run.dir=own").out
        losses = next(line for line in printed.splitlines() if line.startswith("losses")).split()[1:]
        assert len(set(losses)) == 20
        assert float(losses[-1]) < float(losses[0]) / 2

    @pytest.mark.parametrize(
        ("setting", "message"),
        [("keep=0", "above 0"), ("keep=2.5", "whole number"), ("keep=241", "only 240"), ("keep=0.01", "too few")],
    )
    def test_an_impossible_amount_is_refused(self, call, setting, message):
        assert message in call(command.main, *TABLE, setting, "hydra.run.dir=run").refusal()

    @pytest.mark.usefixtures("blank_figures")
    def test_the_report_draws_all_criteria_in_one_panel(self, call):
        from paris_lightning.report.comparison import pictures
        from paris_lightning.report.comparison.items import keep_figure

        call(command.main, *TABLE, "-m", "keep=0.2,0.5", "criterion=error,random", "hydra.sweep.dir=sweep")
        with mock.patch.object(keep_figure.pictures, "picture", wraps=pictures.picture) as drawn:
            assert call(command.main, "report", "sweep").code == 0
        (figure,) = [drawing.args[1] for drawing in drawn.call_args_list if drawing.args[2] == "keep"]
        errors = pd.read_csv("sweep/report/comparison.csv")["mean RMSE"].to_numpy().reshape(2, 2)
        for line, criterion, expected in zip(figure.axes[0].lines, ("error", "random"), errors, strict=True):
            assert line.get_label() == criterion
            np.testing.assert_allclose(line.get_xydata(), np.c_[[0.2, 0.5], expected])


class TestPrune:
    @pytest.mark.slow
    def test_it_writes_the_users_lines_and_checks_itself(self, call):
        table = sales(1500)
        table.loc[:29, "price"] *= 100  # planted typos
        table.to_csv("sales.csv", index=False)
        outcome = prune(call, "sales.csv", "kept.csv")
        lines, kept = Path("sales.csv").read_text().splitlines(), Path("kept.csv").read_text().splitlines()
        places = [lines.index(line) for line in kept]
        assert len(kept) == 151
        assert places == sorted(places)
        assert places[0] == 0
        assert places[1] > 30
        assert all(words in outcome.out for words in ("checking: ", "all rows", "the choice", "random rows"))
        assert "no better than random" not in outcome.out

    @pytest.mark.parametrize(
        ("chosen", "verdict"), [([1, 1, 1, 1.1], "better"), ([0, 4, 0, 3], "unclear"), ([2, 2, 2, 2], "no better")]
    )
    def test_the_verdict(self, chosen, verdict):
        random = Trial(1, 1, np.full(4, 2.0))
        assert Check(random, Trial(1, 1, np.array(chosen)), random, np.ones(4, bool)).verdict == verdict

    @pytest.mark.usefixtures("every_third_row")
    def test_no_check_trains_no_student(self, call):
        with mock.patch.object(Network, "fit") as fit:
            assert prune(call, "sales.csv", "kept.csv", "--no-check").code == 0
        assert not fit.called

    @pytest.mark.usefixtures("every_third_row")
    @pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1250"])
    def test_text_keeps_its_bytes(self, call, encoding):
        table = sales().assign(town=lambda table: table["town"].mask(table.index == 3, "two\r\nlines"))
        options = {"sep": ";", "decimal": ",", "index": False, "lineterminator": "\r\n"}
        whole = f"Sales in Łódź\r\n\r\n{table.to_csv(**options)};;;\r\n"
        Path("odd.csv.gz").write_bytes(gzip.compress(whole.encode(encoding)))
        assert prune(call, "odd.csv.gz", "kept.csv", "--no-check").code == 0
        assert Path("kept.csv").read_bytes() == f"Sales in Łódź\r\n\r\n{table[:90:3].to_csv(**options)}".encode(
            encoding
        )

    @pytest.mark.usefixtures("every_third_row")
    @pytest.mark.parametrize("kind", ["parquet", "xlsx", "ods"])
    def test_another_format_keeps_its_format(self, call, kind):
        table = sales().assign(sold=pd.date_range("2020-01-01", periods=300))
        write, read = (table.to_parquet, pd.read_parquet) if kind == "parquet" else (table.to_excel, pd.read_excel)
        write(f"sales.{kind}", index=False)
        assert prune(call, f"sales.{kind}", f"kept.{kind}", "--no-check").code == 0
        pd.testing.assert_frame_equal(read(f"kept.{kind}"), read(f"sales.{kind}")[:90:3].reset_index(drop=True))

    @pytest.mark.usefixtures("every_third_row")
    def test_arff_keeps_its_attributes(self, call):
        head = "@relation sales\n@attribute price numeric\n@attribute area numeric\n@data\n"
        rows = sales()[["price", "area"]].to_csv(index=False, header=False).splitlines(keepends=True)
        Path("sales.arff").write_text(head + "".join(rows))
        prune(call, "sales.arff", "kept.arff", "--no-check")
        assert Path("kept.arff").read_text() == head + "".join(rows[:90:3])

    @pytest.mark.usefixtures("every_third_row")
    def test_text_in_a_workbook_does_not_become_a_formula(self, call):
        options = {"engine": "xlsxwriter", "engine_kwargs": {"options": {"strings_to_formulas": False}}}
        sales().assign(town="=1+1").to_excel("sales.xlsx", index=False, **options)
        prune(call, "sales.xlsx", "kept.xlsx", "--no-check")
        cell = openpyxl.load_workbook("kept.xlsx").active["D2"]
        assert cell.value == "=1+1"
        assert cell.data_type == "s"

    @pytest.mark.usefixtures("every_third_row")
    def test_it_replaces_only_its_own_output(self, call):
        Path("mine.csv").write_text("price,area\n1,2\n")
        assert "--force" in prune(call, "sales.csv", "mine.csv", "--no-check").refusal()
        assert "is an input" in prune(call, "sales.csv", "sales.csv", "--no-check", "--force").refusal()
        assert prune(call, "sales.csv", "mine.csv", "--no-check", "--force").code == 0
        assert prune(call, "sales.csv", "mine.csv", "--no-check", keep="50").code == 0
        assert len(pd.read_csv("mine.csv")) == 50

    @pytest.mark.parametrize(
        ("keep", "message"),
        [
            ("0", "keeps nothing"),
            ("0%", "keeps nothing"),
            ("120%", "more than the whole file"),
            ("301", "only 300"),
            ("1", "too few"),
            ("1%", "3 of 300 rows, which is too few"),
            ("12.5", "write 12.5%"),
            ("half", "cannot read"),
        ],
    )
    def test_an_impossible_amount_is_refused(self, call, keep, message):
        assert message in prune(call, "sales.csv", "kept.csv", keep=keep).refusal()
        assert not Path("kept.csv").exists()


class TestSampler:
    @pytest.mark.slow
    def test_in_a_pipeline_its_rows_beat_random_ones_for_another_model(self):
        from imblearn.pipeline import make_pipeline

        table, new = sales(2000).drop(columns="town"), sales(3000, seed=1).drop(columns="town")
        x, y = table.drop(columns="price"), table["price"]

        def error(model):
            return np.sqrt(((model.predict(new.drop(columns="price")) - new["price"]) ** 2).mean())

        trees = ExtraTreesRegressor(30, random_state=0)
        pipeline = clone(make_pipeline(PARISUnderSampler(keep=100), trees)).fit(x, y)
        chance = [error(clone(trees).fit(x[start::20], y[start::20])) for start in range(5)]
        assert error(pipeline) < 0.8 * np.mean(chance)
        pd.testing.assert_frame_equal(pipeline[0].X_kept_, x.iloc[pipeline[0].sample_indices_])

    @pytest.mark.slow
    @pytest.mark.usefixtures("small_networks")
    def test_a_stream_keeps_what_only_its_first_part_knew(self):
        rng = np.random.default_rng(0)
        x = np.sort(rng.uniform(0, 3, 600))[:, None]
        y = 2 * x[:, 0] + rng.normal(0, 0.05, 600)
        sampler = PARISUnderSampler(keep=20).partial_fit(x[:15], y[:15])
        assert sampler.sample_indices_.tolist() == list(range(15))
        for part in np.array_split(np.arange(15, 600), 3):
            sampler.partial_fit(x[part], y[part])
        assert sampler.n_samples_seen_ == 600
        assert len(set(sampler.sample_indices_)) == 20
        np.testing.assert_array_equal(sampler.X_kept_, x[sampler.sample_indices_])
        assert np.bincount(sampler.sample_indices_ // 200).min() >= 3
        assert LinearRegression().fit(sampler.X_kept_, sampler.y_kept_).coef_[0] == pytest.approx(2, abs=0.05)

    @pytest.mark.usefixtures("every_third_row")
    def test_rows_of_weight_zero_are_absent(self):
        table = sales()
        sampler = PARISUnderSampler(keep=0.1).fit(table.iloc[:, 1:], table["price"], sample_weight=table.index >= 100)
        assert sampler.sample_indices_.tolist() == list(range(157, 99, -3))

    def test_a_stream_needs_a_count_and_the_same_columns(self):
        table = sales(12)
        with pytest.raises(UserError, match="a number of rows"):
            PARISUnderSampler(keep=0.1).partial_fit(table[["area"]], table["price"])
        sampler = PARISUnderSampler(keep=50).partial_fit(table[["area"]], table["price"])
        with pytest.raises(UserError, match="earlier rows had the columns"):
            sampler.partial_fit(table[["age"]], table["price"])


@pytest.mark.slow
@pytest.mark.usefixtures("small_networks")
def test_the_tail_keeps_its_share_where_rare_labels_are_only_noise():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(600, 2)), rng.exponential(size=600)
    kept = PARISUnderSampler(keep=0.2, side="high").fit_resample(X, y)[1]
    assert (kept >= np.quantile(y, 0.9)).sum() >= 11
    assert kept.max() > np.quantile(y, 0.97)
