"""Rows as evidence: runs, halves, bad rows, and whether a component holds up."""
