"""The tables and figures of a comparison. `sections` puts them in reading order."""
