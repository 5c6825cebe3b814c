"""What `method=` picks. Each fits rows and gives a `Predictor`."""
