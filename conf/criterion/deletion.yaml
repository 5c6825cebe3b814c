# @package _global_
# The paper's criterion: delete the rows that harm the validation error most. Its settings are under `pruning`.
criterion: deletion
