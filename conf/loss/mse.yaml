_target_: paris_lightning.training.networks.losses.MSE
