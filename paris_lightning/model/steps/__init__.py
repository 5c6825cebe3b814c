"""The steps of the `Pipeline`. Each takes a `State`, and returns the next."""
