# ConR (Keramati et al. 2024), a contrastive penalty on the features.
_target_: paris_lightning.training.networks.feature_losses.ConR
weight: 0.03 # The weight of the penalty, beside the squared error of standardised targets.
window: 0.1 # Labels or predictions within this many standard deviations count as similar.
temperature: 0.2 # The temperature of the contrastive loss.
push: 0.16 # How fast the weight of a negative pair grows with the distance between its labels.
rows: 128 # How many rows of each batch are compared.
