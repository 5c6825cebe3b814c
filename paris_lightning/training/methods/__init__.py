"""The point predictors that `method=` chooses from. Each method's `fit` takes rows and returns a `Fit`.

- `network` trains an ensemble once, and `pruned` trains it in pruning cycles. `techniques` picks one of the two from
  the loss, the sampler and the criterion. `resampling` applies the sampler, and `controls` runs cycles with no pruning.
- `chooser` picks the rows that `keep=` keeps.
- `boosting` is XGBoost, and `linear` is ridge regression.
- `stored` opens a saved network without importing torch.
"""
