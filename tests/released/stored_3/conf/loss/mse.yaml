_target_: paris_lightning.models.losses.MSE
