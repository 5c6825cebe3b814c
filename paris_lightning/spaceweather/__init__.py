"""Hourly solar wind and Dst: reading, simulating, and cutting into storms."""
