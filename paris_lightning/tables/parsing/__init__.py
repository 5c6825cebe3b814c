"""Parsing cells into numbers, dates and categories. `column_types.parse_columns` is the entry point."""
