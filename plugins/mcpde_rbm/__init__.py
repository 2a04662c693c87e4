"""Reflected Brownian motion."""
