"""Tables with an exposure or with rare claims: the mean as a rate, and a distribution by frequency and severity."""
