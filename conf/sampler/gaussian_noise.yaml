# Balance rare and common rows, with noisy copies of the rare ones.
_target_: paris_lightning.training.samplers.simple.GaussianNoise
noise: 0.1 # The size of the noise, in standard deviations.
threshold: 0.5 # The relevance from which a label counts as rare.
relevance: ${scoring.relevance}
