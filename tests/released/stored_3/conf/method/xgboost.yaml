defaults:
  - _self_
  - override /method_kind@_global_.method_kind: xgboost

_target_: paris_lightning.methods.boosting.Boosting
ensemble_size: ${model.ensemble_size}
max_rounds: 2000
patience: 20
parameters:
  eta: 0.3
  max_depth: 2
  subsample: 0.8
  colsample_bytree: 0.8
