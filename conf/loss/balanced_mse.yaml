_target_: paris_lightning.training.networks.losses.BalancedMSE
sigma: 0.03 # the noise at the start, in standard deviations of the target. It rises faster than it falls
sigma_lr: 0.01 # the rate at which its logarithm is learned; 0 fixes it
