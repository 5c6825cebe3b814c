"""Scores, the run folder, and experiment tracking."""
