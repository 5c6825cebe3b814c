# How the test rows are scored, besides the RMSEs.
relevance: null # control points such as [[10,0],[25,1]]: values and how much they matter. null takes them from the box plot
threshold: 0.5 # F1: the relevance from which a value counts as an event
tolerance: 0.5 # F1: a prediction within so many standard deviations of the truth is right
metrics: {} # your own, such as +scoring.metrics.r2._target_=torchmetrics.R2Score
