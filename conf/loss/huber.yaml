_target_: paris_lightning.training.networks.losses.Huber
delta: 1.0 # in standard deviations of the target
