_target_: paris_lightning.training.networks.losses.DenseWeight
alpha: 0.9
