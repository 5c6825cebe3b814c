"""Forecasting the geomagnetic index Dst from the hourly solar wind.

`files/` reads and downloads the measurements, and `simulator.py` imitates them. `sources.py` cuts a series into the
storms of the benchmark, `inputs.py` turns it into a model's inputs, and `forecast/` holds the best model.
"""
