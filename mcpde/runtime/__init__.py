"""Chunks and their streams, tallies, stopping, executors, checkpoints and the report. It knows no equation."""
