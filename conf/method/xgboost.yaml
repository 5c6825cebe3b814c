# An ensemble of `model.ensemble_size` XGBoost models.
_target_: paris_lightning.training.methods.boosting.Boosting
ensemble_size: ${model.ensemble_size}
max_rounds: 2000 # The most rounds of boosting.
patience: 20 # The rounds without improvement before a model stops.
parameters:
  eta: ${oc.select:tuned.xgboost.eta,0.3} # The learning rate. Add any other parameter of XGBoost as `+method.parameters.KEY=VALUE`.
  max_depth: ${oc.select:tuned.xgboost.max_depth,2} # The depth of a tree.
  subsample: 0.8 # The share of the rows that each tree sees.
  colsample_bytree: 0.8 # The share of the inputs that each tree sees.
