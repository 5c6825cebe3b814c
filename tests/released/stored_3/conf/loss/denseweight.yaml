_target_: paris_lightning.models.losses.DenseWeight
alpha: 0.9
