"""Walks cut into cycles, for problems in which a whole walk would be very long. See docs/theory/cycles.md."""
