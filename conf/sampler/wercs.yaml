# WERCS (Branco et al. 2019): copy and remove rows at random, by their relevance.
_target_: paris_lightning.training.samplers.simple.Wercs
over: 0.5 # The copies to add, as a share of the rows.
under: 0.5 # The share of the rows to remove.
relevance: ${scoring.relevance}
