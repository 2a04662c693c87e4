"""The solution on a whole grid, with work shared between its points."""
