_target_: paris_lightning.training.networks.feature_losses.RankSim
weight: 10.0 # of the penalty, beside the squared error of standardised targets
interpolation: 2.0 # λ of the ranks' gradient
rows: 64 # of each batch, are ranked
