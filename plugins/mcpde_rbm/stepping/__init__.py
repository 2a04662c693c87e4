"""Expectations from steps in time, for networks whose exact draws are too slow."""
