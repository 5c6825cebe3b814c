"""Networks that expose their penultimate features, their losses, and the scaling of inputs."""
