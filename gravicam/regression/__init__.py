"""A fixed suite of seeded cases, set against a stored baseline."""
