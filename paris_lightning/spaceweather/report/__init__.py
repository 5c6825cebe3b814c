"""What reports and trackers need to know about storms: their words, their horizons and their plot against time.

This package works on plain tables and imports nothing from `report`, which lies above it. In `report/comparison/`,
`subject.py` hands these facts to the generic report, and `items/storms.py` builds the tables and figures that only
storms have.
"""
