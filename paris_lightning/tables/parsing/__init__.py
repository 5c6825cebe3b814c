"""Parsing cells into numbers, dates and categories. `column_types.typed` is the entry point."""
