"""What every layer may use: writing files and pages, notes, the defaults, and the scales and scores of a target."""
