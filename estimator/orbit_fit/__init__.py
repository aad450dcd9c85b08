"""Gravity from positions alone."""
