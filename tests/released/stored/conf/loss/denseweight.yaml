_target_: paris_lightning.training.losses.DenseWeight
alpha: 0.9
