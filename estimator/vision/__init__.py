"""From pictures to tracks: features, pair matching, the visibility graph and patch alignment."""
