"""The steps of `pipeline.py`, one in each module."""
