# @package _global_
# A control has every step that paris has, so that the choice of rows is all that differs.
defaults: [table_paris]
