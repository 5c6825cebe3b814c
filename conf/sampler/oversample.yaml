_target_: paris_lightning.training.samplers.simple.Oversample
threshold: 0.5 # the relevance at which a target counts as rare
relevance: ${scoring.relevance}
