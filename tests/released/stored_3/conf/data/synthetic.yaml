# Simulated storms. They need no network, and say nothing about the real Dst.
_target_: paris_lightning.spaceweather.sources.Synthetic
years: 21
seed: 0
simulator: 2 # 1 gives the smoother storms of release 0.1
storms: 100
val_to_train: 0.0 # the share of the validation storms that train instead
every_hour: false # also train on the hours between the storms, but not near one that is held out
inputs: ${inputs}
