# A ridge regression.
_target_: paris_lightning.training.methods.linear.Ridge
penalties: [0.001, 0.01, 0.1, 1, 10, 100, 1000, 10000] # The penalties among which the validation rows choose.
