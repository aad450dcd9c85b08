"""From nothing to a start that the engine can converge from."""
