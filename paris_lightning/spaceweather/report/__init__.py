"""What reports and trackers need to know about storms: their words, their horizons and their plot against time.

This package works on plain tables and imports nothing from `report`, which lies above it. `report/subject.py` hands
these facts to the generic report, and `report/storms.py` builds the tables and figures that only storms have.
"""
