# @package _global_
# What `-m hydra/sweeper=optuna` searches for any network. It needs the `optuna` extra.
defaults:
  - override /hydra/sweeper: optuna

hydra:
  sweeper:
    n_trials: 20 # The number of trials.
    n_jobs: 1 # How many trials are asked for at once. Raise it with a parallel launcher.
    sampler:
      seed: 0 # The seed of the search.
      n_startup_trials: 5 # How many of the first trials are random.
    params:
      model.lr: tag(log, interval(0.001, 0.05)) # The range of the learning rate.
      model.batch_size: choice(128, 256, 512) # The batch sizes to try.
      model.averaging: choice(0, 40, 150) # The lengths of weight averaging to try.
