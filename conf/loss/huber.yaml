# The Huber loss.
_target_: paris_lightning.training.networks.losses.Huber
delta: 1.0 # The error past which the loss is linear, in standard deviations of the target.
