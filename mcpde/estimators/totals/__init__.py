"""Totals: a flux, a mean, an integral, or a row of a matrix of conductances.

Each is a linear function of u, and so a sum of `Term`s, which draw where walks start and with what weight. A
`Solution` makes those walks, with any kernel.
"""
