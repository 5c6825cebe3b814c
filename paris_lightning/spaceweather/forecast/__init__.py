"""The best Dst forecaster: a physical base, and a network on what it leaves."""
