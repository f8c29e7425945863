"""Measure schemes: cases, splits, metrics, the votes of a tile, and the reference schemes."""
