"""The ground: a base shape and the seeded relief on it."""
