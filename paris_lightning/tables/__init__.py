"""A user's table as a source: its file, its columns, its inputs and its splits."""
