"""Results, and their tables, files and plots."""
