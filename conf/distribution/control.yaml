# The model's own held-out errors, scaled by their usual size. It works with any method.
experts: null
