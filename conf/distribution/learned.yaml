# The control, blended with a quantile network and a quantile forest. `distribution.experts.head=null` or `.forest=null` leaves one out.
unfamiliar_rows: true # Also prepare the model for inputs past their range, and for new groups.
experts:
  head:
    _target_: paris_lightning.training.head.QuantileHead
    members: 5 # The number of quantile networks.
    hidden: [63, 63] # The widths of their hidden layers.
    bins: 24 # The number of bins for each numeric input.
    epochs: auto # The length of their training. `auto` follows the number of rows.
    trainer: ${trainer}
    loss:
      _target_: paris_lightning.training.networks.quantiles.Pinball # The loss of the quantile networks. Your own class must take the same arguments.
  forest:
    _target_: paris_lightning.uncertainty.forest.Forest
    trees: 24 # The number of trees.
    leaf: 5 # The fewest rows in a leaf.
