_target_: paris_lightning.training.methods.boosting.Boosting
ensemble_size: ${model.ensemble_size}
max_rounds: 2000
patience: 20
parameters:
  eta: ${oc.select:tuned.xgboost.eta,0.3}
  max_depth: ${oc.select:tuned.xgboost.max_depth,2}
  subsample: 0.8
  colsample_bytree: 0.8
