"""One-dimensional Brownian laws. Knows no geometry."""
