"""Variant labels, folder names and threads, for jobs that are composed but not run."""

from itertools import zip_longest

import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from paris_lightning.basics import machine
from paris_lightning.cli.jobs import threads_per_job
from paris_lightning.cli.launch import CONF, main
from paris_lightning.cli.naming import job_name


@pytest.fixture
def composed(call, tmp_path, monkeypatch):
    """The jobs that a command would run."""

    def jobs(*settings):
        found = []
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr("paris_lightning.runs.experiment.run", lambda _, job, *__: found.append(job))
        assert call(main, *settings).code == 0
        return found

    return jobs


@pytest.mark.parametrize(
    ("settings", "label"),
    [
        ("fold=3 seed=2 logger=csv threads=1", "paris"),
        ("loss=denseweight", "paris, loss=denseweight"),
        ("method=focal loss=focal", "focal"),
        ("model.ensemble_size=20", "paris"),
        ("pruning.ridge=3 model.hidden=[8,4]", "paris, model.hidden=[8,4], pruning.ridge=3"),
        ("method=mse pruning.fraction=0.2", "mse"),
        ("experiment=quick", "paris, experiment=quick"),
        ("experiment=paper data.path=here", "paris"),
        ("experiment=paper method=mse data.val_to_train=0.5", "mse, data.val_to_train=0.5"),
        ("data=table data.path=a.csv data.target=y", "paris"),
        ("data=table data.path=a.csv data.target=y linear_member=true", "paris, linear_member=true"),
    ],
)
def test_a_label_names_what_differs_from_the_methods_defaults(composed, settings, label):
    (job,) = composed(*settings.split())
    assert job.variant == label


def test_the_fingerprint_follows_only_what_changes_the_numbers(composed):
    jobs = composed("method=mse", "-m", "model.lr=0.1,0.2", "pruning.fraction=0.1,0.2")
    prints = [job.settings_fingerprint for job in jobs]
    assert prints[0] == prints[1] != prints[2] == prints[3]
    assert len({job.folder for job in jobs}) == 4


@pytest.mark.parametrize(("experts", "zero_matters"), [([], True), (["distribution.experts=null"], False)])
def test_a_tradeoff_of_zero_is_another_job_where_it_makes_y_pred_the_mean(composed, experts, zero_matters):
    settings = ["experiment=fit", "method=mse", "recalibration=none", *experts]
    zero, small, large = composed(*settings, "-m", "cycles.tradeoff=0,0.025,0.05")
    assert (zero.settings_fingerprint != small.settings_fingerprint) == zero_matters
    assert (zero.variant != small.variant) == zero_matters
    assert small.settings_fingerprint == large.settings_fingerprint


def test_a_folder_name_depends_on_the_settings_and_not_on_their_order():
    assert job_name("mse", 3, 0, ["fold=3", "model.lr=0.1", "loss=focal"]) == "mse_loss-focal_model.lr-0.1_fold3_seed0"
    assert (
        job_name("mse", 3, 0, ["loss=focal", "logger=csv", "model.lr=0.1"]) == "mse_loss-focal_model.lr-0.1_fold3_seed0"
    )
    assert job_name("mse", 1, 0, ["data.path=a/x.csv"]) != job_name("mse", 1, 0, ["data.path=b/x.csv"])
    assert job_name("mse", 1, 0, ["data.val_path=x.csv"]) != job_name("mse", 1, 0, ["data.test_path=x.csv"])


@pytest.mark.parametrize(
    ("launcher", "threads"),
    [
        ({"n_jobs": 2}, 3),
        ({"n_jobs": -1}, 1),
        ({"n_jobs": 9}, 1),
        ({"cpus_per_task": 4}, 4),
        ({"cpus_per_task": 16}, 6),
        ({"_target_": "submitit_launcher.LocalLauncher", "cpus_per_task": 4}, 1),
    ],
)
def test_parallel_jobs_divide_the_cores(monkeypatch, launcher, threads):
    monkeypatch.setattr(machine, "cores", lambda: 6)
    assert threads_per_job(OmegaConf.create({"threads": "auto"}), OmegaConf.create(launcher)) == threads


def test_every_shipped_option_composes():
    """test_sweep.py runs every method, and the data and the method choose `tuned` and `search`."""
    groups = {file.parent.name for file in CONF.glob("*/*.yaml")} - {"method", "tuned", "search"}
    options = {group: sorted(f"{group}={file.stem}" for file in CONF.glob(f"{group}/*.yaml")) for group in groups}
    presets = [[option] for group in ("data", "experiment") for option in options.pop(group)]  # these set other groups
    together = [[*filter(None, choices)] for choices in zip_longest(*sorted(options.values()))]
    with initialize_config_dir(str(CONF), version_base="1.3"):
        for overrides in presets + together:
            OmegaConf.to_container(compose("config", overrides), resolve=True)
        launcher = compose("config", ["hydra/launcher=slurm"], return_hydra_config=True).hydra.launcher
    assert launcher._target_.endswith("SlurmLauncher")
    assert launcher.cpus_per_task == 1
