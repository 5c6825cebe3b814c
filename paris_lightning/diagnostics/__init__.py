"""What a fit owes to its data: the audit of the labels, explanations of a prediction, and the worth of sources."""
