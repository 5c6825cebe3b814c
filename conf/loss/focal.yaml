_target_: paris_lightning.training.networks.losses.Focal
alpha: 1.0 # only scales the loss, which Adam undoes
gamma: 0.25
