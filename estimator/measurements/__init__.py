"""Measurement kinds. Each gives the engine residuals and partials."""
