# Remove common rows, until they are as few as the rare ones.
_target_: paris_lightning.training.samplers.simple.Undersample
threshold: 0.5 # The relevance from which a label counts as rare.
relevance: ${scoring.relevance}
