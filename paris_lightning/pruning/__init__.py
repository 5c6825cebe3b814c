"""The closed forms for a ridge regression on fixed features. Arrays go in, and arrays come out.

- `ridge` has the normal equations, on which the rest builds.
- `greedy.prune` deletes rows one by one. It runs `search`, whose compiled loop is in `kernels` and `products`, or
  `several` if there are several outputs.
- `selection.select` adds rows one by one.
- `influence` and `sources` say what one row, or a block of rows, does to the fit.
- `checks` validates the arrays that users pass.
"""
