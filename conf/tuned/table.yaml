# @package _global_
trainer:
  max_epochs: 1000 # every network trains to convergence, so that no gain is merely more epochs
pruning:
  fraction: 0.03
  focus: all
  rarity: 0.0
  tail_weight: 7.0
  watch_training: true
  ridge: 1.0
  members: 5
  vote: true
  only_helpful: true
cycles:
  max_pruned: 0.5
  select: tail
  held_out: 0.5
  patience: 1

tuned: # read by the model or the method of that name
  mlp:
    ensemble_size: auto
    batch_size: auto
    patience: auto
    lr: 0.004
    min_gain: 0.003
    averaging: 100
    lr_drops: 2
  xgboost:
    eta: 0.05
    max_depth: 6
  paris_gradients:
    ridge: 2.5
