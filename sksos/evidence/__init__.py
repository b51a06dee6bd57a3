"""Rows as evidence: how many are independent, which are odd, and what holds up on them."""
