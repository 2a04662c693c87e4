"""The equation, its boundary conditions and the query: from a file to a process and its payoff."""
