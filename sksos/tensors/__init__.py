"""Symmetric tensors of order 3 or 4: one interface, and the forms behind it."""
