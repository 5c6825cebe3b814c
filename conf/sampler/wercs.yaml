_target_: paris_lightning.training.samplers.simple.Wercs
over: 0.5 # copies to add, as a share of the rows
under: 0.5 # the share of the rows to remove
relevance: ${scoring.relevance}
