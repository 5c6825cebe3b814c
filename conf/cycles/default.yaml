max_pruned: 0.75
select: best # best, smallest (within tolerance of the best) or last
tolerance: 0.02
fresh: false # start each cycle from new weights instead of fine-tuning
retrain: false # also train new weights on the last cycle's rows alone, for the column y_pred_retrained
