"""Reading a table's file into a `Grid` of untyped cells. `opening.read_grid` is the entry point."""
