"""Walks drawn towards a guide, for values that are rare."""
