# @package _global_
# What Optuna searches for any network: -m hydra/sweeper=optuna, with the optuna extra.
defaults:
  - override /hydra/sweeper: optuna

hydra:
  sweeper:
    n_trials: 20
    n_jobs: 1 # trials asked for at once; raise it with a parallel launcher
    sampler:
      seed: 0
      n_startup_trials: 5
    params:
      model.lr: tag(log, interval(0.001, 0.05))
      model.batch_size: choice(128, 256, 512)
      model.averaging: choice(0, 40, 150)
