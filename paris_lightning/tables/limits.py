"""The size limits of a table. A table that passes one is refused at once, before memory runs out."""

FILE_BYTES = 2_000_000_000
"""The largest file, both on disk and once unpacked."""
COLUMNS = 10_000
"""The most columns that a file may have."""
CATEGORIES = 100_000
"""The most categories that a column may have, unless it is an identifier."""
CELLS = 500_000_000
"""The most rows times columns, both as read and once encoded."""
