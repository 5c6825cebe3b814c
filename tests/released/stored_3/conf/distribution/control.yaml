# The model's own held-out errors, scaled by their usual size. It needs nothing of the method.
experts: null
