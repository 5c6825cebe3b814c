relevance: null # Pairs of a label and its relevance, such as `[[10,0],[25,1]]`, for SERA, F1 and the samplers. `null` uses the box plot.
threshold: 0.5 # For F1, the relevance from which a value counts as an event.
tolerance: 0.5 # For F1, a prediction within this many standard deviations of the label counts as right.
metrics: {} # Your own torchmetrics metrics, such as `+scoring.metrics.r2._target_=torchmetrics.R2Score`.
