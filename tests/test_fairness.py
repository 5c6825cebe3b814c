"""Any two methods on the same data differ only in what their names say."""

import pytest
from omegaconf import OmegaConf

from paris_lightning.basics import defaults
from paris_lightning.cli.overrides import compose_config
from paris_lightning.runs.job import flatten

OWN_KEYS = {
    **dict.fromkeys(["denseweight", "lds", "focal", "huber", "balanced_mse", "ranksim", "conr", "fds"], ("loss",)),
    **dict.fromkeys(["smogn", "oversample", "undersample", "gaussian_noise", "wercs"], ("sampler",)),
    **dict.fromkeys(["paris", "random_pruning"], ("criterion",)),
    **dict.fromkeys(["xgboost", "ridge", "persistence", "obrien", "forecaster"], ("method",)),
    "recalibrated": ("recalibration",),
    "no_pruning": ("criterion", "method"),
    "paris_gradients": ("criterion", "pruning"),
    "paris_paper": ("criterion", "pruning", "cycles"),
}


def settings(*overrides):
    """Unresolved, so that a method's references to the groups do not count as differences."""
    with compose_config(list(overrides)) as (config, _):
        return dict(flatten(OmegaConf.to_container(config)))


def test_every_method_is_listed_here():
    assert {file.stem for file in (defaults.CONF / "method").glob("*.yaml")} == {"mse", *OWN_KEYS}


@pytest.mark.parametrize(
    "data", ["data=omni", "data=synthetic", "data=table", "data=suite", "data=table experiment=fit"]
)
def test_each_method_differs_from_the_plain_network_only_in_its_own_keys(data):
    plain = settings(*data.split(), "method=mse")
    for method, own in OWN_KEYS.items():
        other = settings(*data.split(), f"method={method}")
        differing = {key.partition(".")[0] for key in plain | other if plain.get(key, ...) != other.get(key, ...)}
        is_recalibrated_anyway = method == "recalibrated" and "experiment=fit" in data
        assert differing == (set() if is_recalibrated_anyway else set(own)), method


@pytest.mark.parametrize("model", ["tabular", "mlp"])
def test_the_estimator_has_the_settings_of_the_command(model):
    ours = OmegaConf.to_container(defaults.for_fit(model), resolve=True)
    with compose_config(["data=table", "experiment=fit", f"model={model}"]) as (config, _):
        assert ours == {
            key: value for key, value in OmegaConf.to_container(config, resolve=True).items() if key in ours
        }
