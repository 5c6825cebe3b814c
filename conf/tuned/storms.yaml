# @package _global_
# Chosen on validation storms; docs/method/baselines.md says which.
pruning:
  hardest: 5
  ridge: 1000.0
cycles:
  select: tail
  tradeoff: 0.05

tuned: # read by the model or the method of that name
  paris_gradients:
    ridge: 5.0
