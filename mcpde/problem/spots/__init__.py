"""Concentrated data: hot spots, wells and pulses that walks would miss. They are found first, and treated apart."""
