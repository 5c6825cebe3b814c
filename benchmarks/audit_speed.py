"""The audit's processor time on simulated tables, each ten times as long as the last, and on wide ones."""

import time

import study  # noqa: F401  # first, since it sets the threads

# isort: split
import numpy as np

from paris_lightning.audit import audit

rng, last = np.random.default_rng(0), None
for rows in (200, 2000, 20_000, 200_000):  # the first only loads the libraries
    x = rng.standard_normal((rows, 10))
    y = (np.exp(0.5 * x[:, 0]) + x[:, 1] * x[:, 2] + 0.1 * rng.standard_normal(rows)) * rng.choice(
        [1, 10], rows, p=[0.98, 0.02]
    )
    start = time.process_time()
    audit(x, y)
    seconds = time.process_time() - start
    if rows > 200:
        print(f"{rows:,} rows: {seconds:.1f} s" + (f", {seconds / last:.1f}× the last" if last else ""))
        last = seconds
for columns in (20, 500):
    x, start = rng.standard_normal((5000, 5)) @ rng.standard_normal((5, columns)), time.process_time()
    audit(x + rng.standard_normal(x.shape), np.exp(0.3 * x[:, 0]))
    print(f"5,000 rows of {columns} columns: {time.process_time() - start:.1f} s")
