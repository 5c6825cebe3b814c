# @package _global_
data:
  every_hour: true
