max_pruned: 0.75 # The largest share of the rows that is deleted over all cycles.
select: best # The cycle to keep: `best` (the lowest RMSE), `smallest` (the fewest rows), `tail` (the lowest error in the tail) or `last`.
tolerance: 0.02 # `select=smallest` chooses among the cycles whose RMSE is within this share of the lowest.
tradeoff: 0.025 # The share of the overall RMSE that `select=tail` and `recalibration=tail` may together give up for a better tail.
held_out: 0.0 # The share of the validation rows that choose the cycle, and do not guide the pruning.
patience: null # Stop once the chosen cycle has not changed for this many cycles.
fresh: false # Start each cycle from new weights, instead of fine-tuning.
retrain: false # Also train new weights on the last cycle's rows, for the column `y_pred_retrained`.
