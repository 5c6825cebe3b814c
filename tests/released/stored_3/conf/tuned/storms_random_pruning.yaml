# @package _global_
defaults: [storms_paris]
