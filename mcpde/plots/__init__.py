"""Pictures of a problem and of a report."""
