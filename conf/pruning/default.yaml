# These are arguments of `PARISCallback`.
fraction: 0.13 # The share of the remaining rows that each cycle deletes.
rule: exact # How a deletion's effect is computed: `exact` equals a refit, `paper` is the paper's approximation, and `as_printed` keeps its error.
focus: hardest # The validation error to lower: that of the `hardest` rows, or of `all`.
hardest: 1 # How many validation rows `focus=hardest` watches.
rarity: null # The α of the DenseWeight weights on the validation rows. `null` is 0.9 with `focus=all`, and otherwise 0.
tail_weight: 1.0 # Errors in the rarest tenth count this many times.
watch_training: false # Also watch the errors on all training rows.
gradients: false # Use gradient features, in place of the last layer's inputs.
ridge: 10.0 # The ridge penalty λ, or `estimate` for the paper's estimate of it.
solver: cholesky # `cholesky`, or `cg` for the paper's conjugate gradients.
members: 1 # How many members of the ensemble supply features.
vote: false # Let each of those members search on its own, and add up their scores. Cross-fitted members always vote.
only_helpful: false # Stop once no deletion lowers the watched error.
block_size: 16384 # Search this many rows at a time.
