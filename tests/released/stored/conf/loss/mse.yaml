_target_: paris_lightning.training.losses.MSE
