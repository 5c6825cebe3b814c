# SMOGN: drop common rows, and make rare ones by interpolation or with noise.
_target_: paris_lightning.training.samplers.smogn.Smogn
backend: own # `own`, or `package` for the much slower GPL package of the `smogn` extra.
neighbours: 5 # The number of nearest neighbours to interpolate with.
noise: 0.02 # The size of the noise, in standard deviations.
threshold: 0.5 # The relevance from which a label counts as rare.
relevance: ${scoring.relevance}
