"""What fits a distribution for each row: the members, their blend, the tail, and the drift of later rows."""
