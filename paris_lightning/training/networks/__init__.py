"""Ensembles of networks that expose their penultimate features, with their optimisers and losses.

- `ensemble` has the base LightningModule. `mlp`, `tabular` and `custom` are the choices of `model=`, and `quantiles`
  is the quantile head. `sizing` settles their "auto" settings.
- `learner` has the working copy that an ensemble trains. `stack` gives it a hand-written backward pass, and `muon` the
  tabular network's optimiser.
- `bins` and `ramps` are the tabular network's piecewise-linear inputs.
- `losses` and `feature_losses` are the choices of `loss=`. Those that need autograd train through `objectives`.
- `frozen` predicts from trained weights with NumPy alone.
"""
