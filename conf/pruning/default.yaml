# Arguments of PARISCallback.
fraction: 0.13 # of the rows left, each cycle
rule: exact # exact, paper or as_printed
focus: hardest # hardest or all
hardest: 1 # how many validation rows "hardest" watches
rarity: null # α of the validation rows' rarity weights; null is 0.9 for all, 0 for hardest
tail_weight: 1.0 # errors in the rarest tenth count this many times
watch_training: false # watch the errors on all training rows too
gradients: false # the features are the gradients by all weights, and not the last layer's inputs
ridge: 10.0 # λ, or estimate
solver: cholesky # cholesky or cg
members: 1 # how many members supply features
vote: false # each of them searches on its own, and their scores are added. Cross-fitted members always vote
only_helpful: false # stop once no deletion lowers the watched error
block_size: 16384 # search this many rows at a time
