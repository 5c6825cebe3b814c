_target_: paris_lightning.training.samplers.simple.GaussianNoise
noise: 0.1 # standard deviations
threshold: 0.5 # the relevance at which a target counts as rare
relevance: ${scoring.relevance}
