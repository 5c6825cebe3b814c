# Simulated storms. They need no network, and say nothing about the real Dst.
_target_: paris_lightning.spaceweather.sources.Synthetic
years: 21
seed: 0
storms: 100
val_to_train: 0.0 # the share of the validation storms that train instead
inputs: ${inputs}
