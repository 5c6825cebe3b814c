# The squared error.
_target_: paris_lightning.training.networks.losses.MSE
