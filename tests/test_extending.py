"""The examples of docs/experiments/, run as written but with short training; and the components that are refused."""

import io
import json
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from paris_lightning import PARISRegressor, command, predict
from paris_lightning.cli.launch import main
from paris_lightning.errors import UserError
from paris_lightning.runs import archive
from paris_lightning.runs.model_file import load_model

GUIDES = Path(__file__).parents[1] / "docs/experiments"
PAGE = (GUIDES / "components.md").read_text(encoding="utf-8")
TUTORIAL = (GUIDES / "tutorial.md").read_text(encoding="utf-8")
FILES = dict(re.findall(r'```\w+ title="(.+?)"\n(.*?)```', PAGE + TUTORIAL, re.DOTALL))
SECTIONS = dict(section.split("\n", 1) for section in PAGE.split("\n## ")[1:])
SESSIONS = {title: found[1] for title, text in SECTIONS.items() if (found := re.search(r"(?s)```sh\n(.*?)```", text))}
SHORT = [
    "logger=none",
    "trainer.max_epochs=12",
    "model.ensemble_size=2",
    "model.batch_size=32",
    "cycles.max_pruned=0.03",
]
SHORT_FIT = ["trainer.max_epochs=3", "model.ensemble_size=2", "cycles.max_pruned=0.03"]
TABLE = ["data=table", "data.path=sales.csv", "data.target=price", "hydra.run.dir=run", *SHORT]

pytestmark = pytest.mark.usefixtures("blank_figures")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for name, text in FILES.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
        sys.modules.pop(Path(name).stem, None)
    rng = np.random.default_rng(0)
    x = rng.normal(size=(500, 2))
    y = 100 + 20 * x[:, 0] + 10 * np.abs(x[:, 1]) + 5 * rng.normal(size=500)
    pd.DataFrame({"area": x[:, 0], "age": x[:, 1], "price": y}).to_csv("sales.csv", index=False)
    np.savez("sales.npz", x=x, y=y)


@pytest.fixture
def session(call):
    def run(title):
        """Run the commands under a heading of the page, and return what each printed."""
        printed = {}
        for line in SESSIONS[title].replace("\\\n", "").splitlines():
            _, name, *arguments = shlex.split(line)
            if name == "run":  # before the page's own settings, which then prevail, and after its flags
                first = next(place for place, word in enumerate(arguments) if "=" in word)
                arguments[first:first] = SHORT
            outcome = call(command.main, name, *arguments, *SHORT_FIT * (name == "fit"))
            assert outcome.code == 0, outcome.err
            printed[name] = outcome.out
        return printed

    return run


def assert_predicts_as_tested(run, source):
    tested = pd.read_csv(f"{run}/predictions.csv")
    again = predict.predict(Path(run), Path(source), trust_code=True)[0].set_index("row").loc[tested["row"]]
    np.testing.assert_allclose(again["y_pred"], tested["y_pred"], rtol=1e-5)
    assert np.std(tested["y_pred"] - tested["y_true"]) < 0.5 * tested["y_true"].std()


def labels(output):
    """What stands before the first run of spaces in each line."""
    return {line.strip().split("  ")[0] for line in output.splitlines()}


@pytest.mark.slow
def test_the_tutorial_prints_the_lines_that_it_shows(call):
    cheap = ["experiment=quick", "logger=none", "data.years=3", "data.storms=30", "model.hidden=[16,8]"]
    printed = ""
    for line in "".join(re.findall(r"(?s)```sh\n(.*?)```", TUTORIAL)).replace("\\\n", "").splitlines():
        _, name, *arguments = shlex.split(line.replace("python -m paris_lightning", "paris run"))
        if name == "run":  # of a key that is given twice, the later value counts
            arguments += [*cheap, "fold=1", "seed=0"]
        outcome = call(command.main, name, *arguments)
        assert outcome.code == 0, outcome.err
        printed += outcome.out
    for shown in re.findall(r"(?s)\n\n```\n(.*?)```", TUTORIAL):
        assert labels(shown) <= labels(printed)
    assert Path("outputs/study/report/report.html").exists()


def test_the_callbacks_guide():
    guide = (GUIDES / "callback.md").read_text(encoding="utf-8")
    exec("".join(re.findall(r"(?s)```python\n(.*?)```", guide)), names := {})
    assert len(names["pruned"].kept) == 450
    assert (names["pruned"].kept < 50).sum() < 15
    assert names["result"].chosen > 0
    assert f"```\n{names['search'].removed}\n```" in guide


def test_a_column_encoder(session, call):
    printed = session("A column encoder")
    assert "Encoded as steps: floor." in printed["fit"]
    encoder = load_model(Path("runs/steps"), trust_code=True)[1].encoder
    assert encoder.parts["floor"] == sys.modules["mycolumns"].Steps(list(range(1, 12)))
    assert "mycolumns.Steps. If you trust" in call(predict.main, "runs/steps", "simulated_new_flats.csv").refusal()

    flats, short = pd.read_csv("simulated_flats.csv"), {"max_epochs": 3, "ensemble_size": 2, "max_pruned": 0.03}
    model = PARISRegressor(encoders=["mycolumns.Steps"], **short).fit(flats.drop(columns="price"), flats["price"])
    written = pd.read_csv(io.StringIO(printed["predict"]))
    np.testing.assert_allclose(model.predict(pd.read_csv("simulated_new_flats.csv")), written["y_pred"], rtol=1e-9)
    with pytest.raises(UserError, match="is no column encoder"):
        model.set_params(encoders=["mynet.Residual"]).fit(flats.drop(columns="price"), flats["price"])


@pytest.mark.slow
def test_a_member_of_the_distribution(session, call):
    written = pd.read_csv(io.StringIO(session("A member of the distribution")["predict"]))
    expected = [[98, 117, 138], [294, 348, 408], [307, 363, 426], [394, 467, 552], [1061, 1238, 1449]]
    np.testing.assert_allclose(written[["y_low", "y_mean", "y_high"]], expected, rtol=0.15)
    members = load_model(Path("runs/linear"), trust_code=True)[0].head.distribution.members
    assert [type(member).__name__ for member in members] == ["FrozenQuantiles", "Trees", "Lines"]
    assert "mymember.Lines. If you trust" in call(predict.main, "runs/linear", "simulated_new_flats.csv").refusal()


def test_a_network(session, call):
    assert "Row 7" in session("A network")["explain"]
    assert_predicts_as_tested("outputs/net", "sales.csv")
    assert len(pd.read_csv("outputs/net/cycles.csv")) == 2
    del sys.modules["mynet"]
    line = call(predict.main, "outputs/net", "sales.csv").refusal()
    assert "mynet.Residual" in line
    assert "--trust-code" in line
    assert "mynet" not in sys.modules
    Path("mynet.py").unlink()
    assert "PYTHONPATH" in call(predict.main, "outputs/net", "sales.csv", "--trust-code").refusal()


def test_a_loss(session):
    session("A loss")
    tested = pd.read_csv("outputs/quantile/predictions.csv")
    assert 0.82 < (tested["y_true"] < tested["y_pred"]).mean() < 0.97


def test_a_source(session):
    session("A source")
    assert_predicts_as_tested("outputs/arrays", "sales.npz")


def test_a_method(session):
    session("A method")
    assert_predicts_as_tested("outputs/own", "sales.csv")


@pytest.mark.parametrize("method", ["paris", "paris_paper", "no_pruning", "xgboost", "focal"])
def test_configs_that_extend_ours_get_the_same_defaults(call, method):
    Path("myconf/method/mine.yaml").write_text(f"# @package _global_\ndefaults: [{method}]\n")
    shown = ["--config-dir", "myconf", "--cfg", "job", "--resolve"]
    ours = call(main, *shown, "data=table", "data.path=sales.csv", "data.target=price", f"method={method}").out
    mine = call(main, *shown, "data=sales", f"method={'xgboost' if method == 'xgboost' else 'mine'}").out
    assert mine == ours
    assert "max_epochs: 1000" in ours


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("model=custom", "Add model.network._target_="),
        ("model=custom model.network._target_=mynet.Absent", "cannot import mynet.Absent"),
        ("model=custom model.network._target_=mynet.Residual +model.network.depth=3", "'depth'"),
        ("model=custom model.network._target_=torch.nn.Linear +model.network.out_features=2", "gives (3, 2)"),
        ("loss=custom", "Add loss.function._target_="),
        ("loss=custom loss.function._target_=myloss.Pinball", "'quantile'"),
        ("loss=custom loss.function._target_=torch.nn.L1Loss", "reduction=none"),
        ("method._target_=absent.Method", "cannot import absent.Method"),
    ],
)
def test_a_part_that_does_not_fit_is_refused_in_one_line(call, settings, message):
    assert message in call(main, *TABLE, *settings.split()).refusal()


def test_a_plain_function_is_a_loss(call):
    settings = ["loss=custom", "loss.function._target_=torch.nn.functional.l1_loss", "+loss.function.reduction=none"]
    assert call(main, *TABLE, "method=mse", *settings).code == 0
    assert json.loads(Path("run/metrics.json").read_text())["test/rmse"] < 10


def test_a_model_file_cannot_hide_the_code_that_it_names(call):
    call(main, *TABLE, "method=mse", "model=custom", "model.network._target_=mynet.Residual")
    saved = archive.read(file := Path("run/model.ckpt"))
    saved["model"]["fields"]["predictor"]["saved"]["hyper_parameters"]["network"]["width"] = [
        {"_target_": "mynet.Other"}
    ]
    archive.write(file, saved)
    assert "mynet.Residual. If you trust that" in call(predict.main, "run", "sales.csv").refusal()


def test_a_pruning_rule(session):
    session("A pruning rule")
    table = pd.read_csv(next(Path("outputs/rule").glob("largest_errors*/pruning.csv")))
    sales = pd.read_csv("sales.csv").loc[table["row"]]
    noise = np.abs(sales["price"] - 100 - 20 * sales["area"] - 10 * sales["age"].abs()).to_numpy()
    assert noise[table["order"].notna()].mean() > 1.5 * noise.mean()
    differing = pd.read_csv(next(Path("outputs/rule").rglob("*settings.csv")))
    assert set(zip(differing["setting"], differing["value"], strict=True)) == {
        ("criterion", "deletion"),
        ("criterion", "random"),
        ("method.callback", "LargestErrors"),
    }


FAULTY = """
from torch import nn


def on_call(prediction, target):
    return {}["in the loss"]


def bad_type(prediction, target, features):
    return features + "in the loss"


class OnBuild:
    def __init__(self):
        open("in the loss")


class Net(nn.Linear):
    def __init__(self, n_inputs):
        super().__init__(n_inputs, 1)

    def forward(self, x):
        raise RuntimeError("in the loss")
"""


@pytest.mark.parametrize("mode", [[], ["-m", "hydra.sweep.dir=sweep", "fold=1,2"]], ids=["run", "sweep"])
@pytest.mark.parametrize(
    "settings",
    [
        *(f"loss=custom loss.function._target_=faulty.{name}" for name in ("on_call", "bad_type", "OnBuild")),
        "model=custom model.network._target_=faulty.Net",
    ],
)
def test_an_exception_in_the_users_code_shows_its_traceback_once(call, settings, mode):
    Path("faulty.py").write_text(FAULTY)
    sys.modules.pop("faulty", None)
    outcome = call(main, *TABLE, *settings.split(), *mode)
    assert outcome.code == 1
    assert outcome.err.count("Traceback") == 1
    assert re.search(r'faulty.py", line \d+, in \w+\n.*in the loss', outcome.err)
    assert "your code raised" in outcome.err


def test_a_loss_on_features_learns_its_parameter(session):
    session("A loss on features")
    epochs = pd.read_csv("outputs/smooth/epochs.csv")
    learned = epochs["loss/log_scale"].dropna()
    assert abs(learned.iloc[-1]) > 0.05
    assert_predicts_as_tested("outputs/smooth", "sales.csv")


def test_a_criterion(session):
    session("A criterion")
    assert pd.read_csv("outputs/area/pruning.csv")["kept"].sum() == 100


@pytest.mark.parametrize("model", ["tabular", "mlp", "custom model.network._target_=mynet.Residual"])
@pytest.mark.parametrize("loss", ["ranksim", "conr", "fds"])
def test_the_techniques_combine_on_every_network(call, model, loss):
    outcome = call(main, *TABLE, "method=paris", "sampler=smogn", f"loss={loss}", *f"model={model}".split())
    assert outcome.code == 0, outcome.err
    assert json.loads(Path("run/metrics.json").read_text())["test/rmse"] < 10
