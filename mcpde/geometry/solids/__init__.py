"""Solids bounded by triangles: mending them, combining them, and dividing them among materials."""
