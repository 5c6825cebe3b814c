_target_: paris_lightning.models.losses.BalancedMSE
sigma: 1.0 # the noise at the start, in standard deviations of the target
sigma_lr: 0.01 # the rate at which its logarithm is learned; 0 fixes it
