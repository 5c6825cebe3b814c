# Any differentiable f(prediction, target) of standardised targets, with one loss for each row.
# It may take a third argument, `features`. The parameters of an nn.Module are trained.
_target_: paris_lightning.training.networks.losses.Custom
_recursive_: false
function:
  _target_: null # a class or a function, such as mynet.Pinball. Add its keys as +loss.function.quantile=0.9
