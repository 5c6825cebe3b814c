# The control, blended on held-out rows with models that learn the shape from the inputs. null leaves one out.
unfamiliar_rows: true # also prepare for inputs past their range, and for new groups
experts:
  head:
    _target_: paris_lightning.training.head.QuantileHead
    members: 5
    hidden: [63, 63]
    bins: 24
    epochs: auto
    trainer: ${trainer}
    loss:
      _target_: paris_lightning.training.networks.quantiles.Pinball
  forest:
    _target_: paris_lightning.uncertainty.forest.Forest
    trees: 24
    leaf: 5
