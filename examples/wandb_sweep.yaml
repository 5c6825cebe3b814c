# wandb sweep examples/wandb_sweep.yaml, and then the `wandb agent` line that it prints.
# For your own table, add data=table, data.path=FILE and data.target=COLUMN to the command.
name: paris
project: paris-lightning
method: bayes
metric: {name: val/rmse, goal: minimize}
run_cap: 20
command: ["${env}", "${interpreter}", -m, paris_lightning, method=paris, cycles.held_out=0.5, "${args}"]
parameters:
  model.lr: {distribution: log_uniform_values, min: 0.0005, max: 0.02}
  model.hidden: {values: [[100, 100, 50], [64, 32]]}
  pruning.fraction: {values: [0.08, 0.13, 0.25]}
  pruning.only_helpful: {values: [true, false]}
