"""Overcomplete decomposition: a start, then no local search, AGJ's, or least squares."""
