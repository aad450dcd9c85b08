"""Planning: what an orbit would teach, by covariance analysis, and what it would be like to fly."""
