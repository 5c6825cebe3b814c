# Your own function that scores each row, or a class with such a method `scores`. The lowest scores are deleted.
_target_: paris_lightning.basics.own_code.build_callable
_recursive_: false
setting: criterion.function
arguments: 1
function:
  _target_: null # Its import path, such as `myrule.Forgetting`. Add its arguments as `+criterion.function.KEY=VALUE`.
