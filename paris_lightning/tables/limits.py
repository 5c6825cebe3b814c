"""How large a table may be. Past a limit it is refused at once, before memory runs out."""

FILE_BYTES = 2_000_000_000
"""On disk, and again once unpacked."""
COLUMNS = 10_000
CATEGORIES = 100_000
"""In one column that is no identifier."""
CELLS = 500_000_000
"""Rows times columns, as read and again as encoded."""
