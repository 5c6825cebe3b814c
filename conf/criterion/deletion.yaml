# @package _global_
# The paper's: delete the rows that most harm the validation error. Its settings are in pruning/.
criterion: deletion
