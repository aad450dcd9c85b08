"""Scenario to dataset and truth: terrain, rendering, detector and the orbits flown."""
