"""Model files, and the estimates of their samplers."""
