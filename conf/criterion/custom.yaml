# Your own: a function that gives each row a score, or a class with such a method `scores`. The lowest go.
_target_: paris_lightning.basics.own_code.build_callable
_recursive_: false
setting: criterion.function
arguments: 1
function:
  _target_: null # such as myrule.Forgetting. Add its keys as +criterion.function.KEY=VALUE
