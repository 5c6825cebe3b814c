"""The best Dst forecaster: a physical base forecast, a network on its residual, and each hour's distribution.

`forecaster.py` fits it, and `predictor.py` is the result. The other modules are its parts.
"""
