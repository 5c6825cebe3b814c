"""What earlier releases named and stored, and how it is upgraded on load. No other package knows of those."""
