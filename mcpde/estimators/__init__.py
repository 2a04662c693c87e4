"""One file or folder for each way to turn random streams into tallies."""
