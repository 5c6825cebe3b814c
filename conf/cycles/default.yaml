max_pruned: 0.75
select: best # best, smallest (within tolerance of the best) or last
tolerance: 0.02
fresh: false # start each cycle from new weights instead of fine-tuning
retrain: false # end by training new weights on the kept rows alone
