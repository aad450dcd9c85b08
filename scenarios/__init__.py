"""Scenarios: the schema of what to simulate, and the presets."""
