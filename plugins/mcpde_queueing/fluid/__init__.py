"""Stochastic fluid networks (Blanchet and Chen)."""
