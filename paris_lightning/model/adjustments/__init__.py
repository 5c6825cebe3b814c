"""What changes an answer for some rows: those past an input's range, of a new group, or of a later date."""
