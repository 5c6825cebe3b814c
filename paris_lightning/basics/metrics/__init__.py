"""Scores of predictions and of distributions."""
