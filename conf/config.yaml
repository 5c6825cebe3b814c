defaults:
  - _self_
  - model: mlp
  - loss: mse
  - sampler: none
  - criterion: none
  - recalibration: none
  - trainer: default
  - pruning: default
  - cycles: default
  - scoring: default
  - inputs: paper
  - logger: wandb
  # All that depends on the kind of data is in tuned/storms.yaml or tuned/table.yaml, and holds for every method.
  # data_kind has no files. A data config overrides it, and what extends that config inherits it.
  - optional data_kind: storms
  - tuned: ${data_kind}
  - method: paris
  - data: synthetic
  - distribution: null
  - experiment: null
  - search: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

fold: 1 # the test fold, from 1; all leaves no test rows, for a model to use
seed: 0
horizon: 1 # storms: forecast this many hours ahead, 1 to 6; or all, with experiment=operational
interval: 0.9 # the share of the rows that y_low and y_high should cover
keep: null # prune to this share or number of rows, then train from new weights on those alone
audit: none # or labels: set aside the rows whose labels are wrong, before all else
linear_member: false # true averages y_pred with a ridge regression, by their held-out errors
distribution: # of each row: the model's own held-out errors, unless distribution=learned
  experts: null
objective: val/rmse # or val/tail_rmse: what a job returns to a sweeper
threads: auto # for each job; auto divides the cores among the jobs that run at once

hydra:
  output_subdir: null # a run writes settings.yaml itself, and never into a finished folder
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S}_${hydra.sweep.subdir}
  sweep:
    dir: outputs/sweep_${now:%Y-%m-%d_%H-%M-%S}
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
