# Your own differentiable `f(prediction, target)` of standardised targets, with one loss for each row. It may also take `features`.
_target_: paris_lightning.training.networks.losses.Custom
_recursive_: false
function:
  _target_: null # A function or a class, such as `mynet.Pinball`. Add its arguments as `+loss.function.KEY=VALUE`. A module's parameters are trained.
