"""Rows in, verdicts out: which labels are wrong, and which are only rare."""
