"""Approach pictures: a distant body among stars."""
