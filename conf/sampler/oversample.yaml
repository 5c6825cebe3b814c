# Copy rare rows, until they are as many as the common ones.
_target_: paris_lightning.training.samplers.simple.Oversample
threshold: 0.5 # The relevance from which a label counts as rare.
relevance: ${scoring.relevance}
