"""Files of solar wind, and their download."""
