# RankSim (Gong et al. 2022), which makes the features rank a row's neighbours as the labels do.
_target_: paris_lightning.training.networks.feature_losses.RankSim
weight: 10.0 # The weight of the penalty, beside the squared error of standardised targets.
interpolation: 2.0 # The λ with which the gradient of the ranks is interpolated.
rows: 64 # How many rows of each batch are ranked.
