_target_: paris_lightning.training.samplers.smogn.Smogn
backend: own # or package: the smogn extra, which takes about an hour for one storm fold
neighbours: 5
noise: 0.02 # standard deviations
threshold: 0.5 # the relevance at which a target counts as rare
relevance: ${scoring.relevance}
