max_pruned: 0.75
select: best # best, smallest, last or tail
tolerance: 0.02 # smallest: the fewest rows within this share of the best RMSE
tradeoff: 0.025 # the share of overall RMSE that select=tail and recalibration=tail may together trade for the tail
held_out: 0.0 # the share of the validation rows that choose the cycle and do not steer the pruning
patience: null # stop once the choice has not changed for this many cycles
fresh: false # start each cycle from new weights instead of fine-tuning
retrain: false # also train new weights on the last cycle's rows alone, for the column y_pred_retrained
