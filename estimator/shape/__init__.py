"""Merging maplets or landmarks into bigmaps and a closed model: steps 7 and 10 of Mastrodemos et al. (2012)."""
