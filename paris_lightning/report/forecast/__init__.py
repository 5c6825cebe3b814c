"""The report of a model that was fitted with `--horizon`. All of its evidence comes from the backtests."""
