# Simulated storms. They need no download, and say nothing about the real Dst.
_target_: paris_lightning.spaceweather.sources.Synthetic
years: 21 # How many years are simulated.
seed: 0 # The simulator's seed. The run's own `seed` does not change the data.
simulator: 2 # Which simulator is used: 2, or 1 for smoother storms.
storms: 100 # How many of the strongest storms are used. It must be at least 22.
val_to_train: 0.0 # The share of the validation storms that are used for training instead.
every_hour: false # Also train on the hours between the storms, except within 72 hours of a validation or test storm.
inputs: ${inputs}
