defaults:
  - _self_
  - model: mlp # The network.
  - loss: mse # What the network minimises.
  - sampler: none # How each member's training rows are resampled.
  - criterion: none # How pruning chooses rows.
  - recalibration: none # A map that moves the predictions towards the tail.
  - trainer: default # The arguments of Lightning's Trainer.
  - pruning: default # Which rows deletion removes.
  - cycles: default # How long pruning goes on, and which cycle is kept.
  - scoring: default # The scores besides the RMSE.
  - inputs: paper # The inputs of a storm model.
  - logger: wandb # Where curves and scores are logged.
  # All that depends on the kind of data is in tuned/storms.yaml or tuned/table.yaml, and holds for every method.
  # data_kind has no files. A data config overrides it, and what extends that config inherits it.
  - optional data_kind: storms
  - tuned: ${data_kind}
  - method: paris # What is fitted. For a network, it names a choice of `loss`, `sampler`, `criterion` and `recalibration`.
  - data: synthetic # The data set.
  - distribution: null # Each row's predictive distribution. Without a choice, it is `control`.
  - experiment: null # A preset of several settings.
  - search: null # The ranges that Optuna searches.
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

fold: 1 # The test fold, counted from 1. With `all` there are no test rows, which suits a model that you will use.
seed: 0 # The random seed. The same seed gives the same predictions on the same machine.
horizon: 1 # For storms, how many hours ahead to forecast: 1 to 6, or `all` with `experiment=operational`.
interval: 0.9 # The share of the labels that `y_low` and `y_high` should cover.
keep: null # Prune to this share or number of rows, and then train new weights on those rows alone.
audit: none # With `labels`, rows whose labels are wrong are set aside before the fit. It works with any method.
linear_member: false # Average `y_pred` with a ridge regression. For a rate, a GLM and boosted trees replace the default network instead.
distribution:
  experts: null
objective: val/rmse # What a job returns to a sweeper: `val/rmse` or `val/tail_rmse`.
threads: auto # The threads of each job. `auto` divides the cores among the jobs, up to 8 each. A single job follows `OMP_NUM_THREADS`.

hydra:
  # A run writes settings.yaml itself, and never into a finished folder.
  output_subdir: null
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S}_${hydra.sweep.subdir} # The folder of a single run.
  sweep:
    dir: outputs/sweep_${now:%Y-%m-%d_%H-%M-%S} # The folder of a sweep. Give the same one again to resume it.
    subdir: ${job_name:${hydra.runtime.choices.method},${fold},${seed},${hydra.overrides.task}}
  callbacks:
    summary:
      _target_: paris_lightning.cli.sweep.SweepSummary
  help:
    app_name: paris_lightning
    template: |2
        paris run method=paris fold=3                  simulated storms
        paris run method=paris fold=3 data=omni        real storms
        paris run data=table data.path=FILE data.target=COLUMN
        paris run keep=0.25                            new weights, on a quarter of the rows
        paris run -m method=paris,mse 'fold=range(1,21)'

      python -m paris_lightning is the same. paris --help lists the other commands.

      Choose from each group with GROUP=OPTION:

      $APP_CONFIG_GROUPS
      Change any setting with KEY=VALUE:

      $CONFIG
