"""Cycles among several materials, where finite elements link the balls. The result has no bias from the mesh."""
