"""A table of series as rows to forecast: its time step, its lags, and the scale on which its labels are learned."""
