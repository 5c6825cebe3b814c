"""What holds for every network that we train: the run's settings, the signal guard, and no stray resumption."""

import signal
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from omegaconf import OmegaConf
from pytorch_lightning.callbacks import ModelCheckpoint

from paris_lightning.basics import defaults
from paris_lightning.basics.own_code import build_target
from paris_lightning.contracts import Context, Rows
from paris_lightning.diagnostics.auditing.auditor import Auditor
from paris_lightning.diagnostics.auditing.expectation import Expectation
from paris_lightning.diagnostics.auditing.judges import Judge
from paris_lightning.errors import UserError
from paris_lightning.training.methods.network import Network
from paris_lightning.training.methods.pruned import PrunedNetwork
from paris_lightning.training.networks.ensemble import Ensemble
from paris_lightning.training.networks.losses import MSE
from paris_lightning.training.networks.quantiles import QuantileEnsemble
from paris_lightning.training.networks.tabular import TabularEnsemble

SETTINGS = {"accelerator": "cpu", "precision": "32-true", "max_epochs": 2}
MODEL = OmegaConf.to_object(OmegaConf.create(defaults.read("model/mlp"))) | {"hidden": [4], "ensemble_size": 2}
CYCLES = {"retrain": False, "held_out": 0.5, "max_pruned": 0.1, "fresh": False, "patience": None}
CYCLES |= {"select": "best", "tolerance": 0.0, "tradeoff": 0.0}


def simulated(count=100, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(count, 2)).astype(np.float32)
    return Rows(x, x[:, 0] + 0.1 * rng.normal(size=count), pd.DataFrame({"row": range(count)}))


ROWS, OTHERS = simulated(), simulated(40, 1)


def network(context, **settings):
    return Network(model=MODEL, loss=MSE(), trainer=SETTINGS | settings).fit(ROWS, OTHERS, context)


def pruned(context, **cycles):
    method = PrunedNetwork(pruning={}, cycles=CYCLES | cycles, model=MODEL, loss=MSE(), trainer=SETTINGS)
    return method.fit(ROWS, OTHERS, context)


def head(context):
    return Expectation.fit(ROWS, np.ones(len(ROWS), bool), context)[0]


def judge(context):
    return Judge.fit(ROWS, ROWS.y, context)


@pytest.fixture
def fits(monkeypatch):
    """The module and the Trainer of each fit that starts."""
    started = []
    monkeypatch.setattr(Ensemble, "on_fit_start", lambda self: started.append((self, self.trainer)))
    return started


def test_every_network_of_an_audit_keeps_to_the_runs_precision_and_epochs(fits):
    settings = SETTINGS | {"precision": "64-true", "devices": 2, "logger": True}
    Auditor(ROWS, OTHERS, Context(trainer=settings), "auto")
    assert [type(module) for module, _ in fits] == [TabularEnsemble, TabularEnsemble, QuantileEnsemble]
    for _, trainer in fits:
        assert trainer.precision == "64-true"
        assert trainer.current_epoch == 2
        assert trainer.world_size == 1
        assert trainer.logger is None


@pytest.mark.parametrize("fit", [head, judge])
def test_the_audit_asks_for_the_runs_accelerator(fit):
    with pytest.raises(UserError, match="abacus"):
        fit(Context(trainer={"accelerator": "abacus"}))


def test_the_audits_head_equals_the_distributions_head_of_the_same_run():
    def of_the_distribution(settings):
        return build_target("head", defaults.read("distribution/learned")["experts"]["head"] | {"trainer": settings})

    learner = head(Context(trainer=SETTINGS)).cross_fitted.learner
    assert learner == of_the_distribution(SETTINGS)
    assert learner != of_the_distribution(SETTINGS | {"max_epochs": 3})


@pytest.mark.parametrize("fit", [network, pruned, head, judge])
def test_ctrl_c_interrupts_any_fit_and_both_signals_keep_their_handlers(fit, monkeypatch):
    def handlers():
        return signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)

    def interrupt(_):
        during.append(handlers())
        raise KeyboardInterrupt

    before, during = handlers(), []
    monkeypatch.setattr(Ensemble, "on_train_epoch_start", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fit(Context(trainer=SETTINGS))
    assert during == [before]
    assert handlers() == before


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """A Slurm job whose working folder and run folder each hold another job's checkpoint."""
    for name, value in {"SLURM_NTASKS": "1", "SLURM_JOB_NAME": "study", "SLURM_JOB_ID": "7"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run").mkdir()
    for folder in (tmp_path, tmp_path / "run"):
        torch.save({"state_dict": {"other": torch.zeros(1)}}, folder / "hpc_ckpt_1.ckpt")
    return Context(folder=tmp_path / "run", trainer=SETTINGS)


@pytest.mark.parametrize("fit", [network, pruned, head, judge])
def test_a_stray_slurm_checkpoint_is_never_resumed(fit, slurm, fits, tmp_path):
    before = set(tmp_path.rglob("*"))
    fit(slurm)
    fit(replace(slurm, folder=None))
    assert {(trainer.ckpt_path, trainer.current_epoch) for _, trainer in fits} == {(None, 2)}
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    ("settings", "pattern"),
    [
        ({"enable_checkpointing": True}, "run/checkpoints/*.ckpt"),
        ({"callbacks": [ModelCheckpoint(filename="mine")]}, "run/checkpoints/mine.ckpt"),
        ({"logger": True}, "run/lightning_logs/version_*"),
        ({"enable_checkpointing": True, "default_root_dir": "."}, "checkpoints/*.ckpt"),
    ],
)
def test_files_that_the_settings_ask_for_still_go_to_their_folder(settings, pattern, slurm, fits, tmp_path):
    network(slurm, **settings)
    assert len(list(tmp_path.glob(pattern))) == 1
    assert fits[0][1].ckpt_path is None


def test_the_notes_on_the_cycles_are_details():
    notes = pruned(Context(), select=lambda predictions, targets: 0).notes
    levels = {note.code: note.level for note in notes}
    assert levels == {"no_pruning_won": "detail", "cycles_judged_on_subset": "detail"}
