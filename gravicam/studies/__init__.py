"""Monte Carlo studies: the real estimator, or a user's own, on many independent draws."""
