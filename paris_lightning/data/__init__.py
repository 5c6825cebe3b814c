"""Rows, splits and scaling, and the reading of tables."""
