"""A dataset: all that the estimator sees. The simulator writes one, and so can other programs."""
