"""The samplers that `sampler=` picks. Each redraws the training rows, so that rare targets come more often."""
