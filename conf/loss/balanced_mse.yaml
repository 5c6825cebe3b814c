# Balanced MSE (Ren et al. 2022).
_target_: paris_lightning.training.networks.losses.BalancedMSE
sigma: 0.03 # The initial noise, in standard deviations of the target. Training raises it faster than it lowers it.
sigma_lr: 0.01 # The learning rate of its logarithm. With 0 it stays fixed.
