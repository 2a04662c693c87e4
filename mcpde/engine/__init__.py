"""Estimators, chunks and their streams, stopping, and executors."""
