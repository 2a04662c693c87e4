"""Networks whose stationary law is a product of exponentials (Harrison and Williams, 1987)."""

import numpy as np

import mcpde


def random_product_form(seed, size=5):
    """A model with feedback, and the rates of its exponentials."""
    generator = np.random.default_rng(seed)
    while True:
        routing = generator.random((size, size)) * (generator.random((size, size)) < 0.5) * (1 - np.eye(size))
        routing *= generator.uniform(0.4, 0.7) / max(np.abs(np.linalg.eigvals(routing)).max(), 0.3)
        reflection, variance = np.eye(size) - routing.T, generator.uniform(1, 3, size)
        covariance = (reflection * variance + (reflection * variance).T) / 2
        if np.linalg.eigvalsh(covariance)[0] > 0.05:
            spare = generator.uniform(0.1, 0.5, size)
            return {
                "drift": -reflection @ spare,
                "covariance": covariance,
                "reflection": reflection,
            }, 2 * spare / variance


def sample_rbm(model, expect, time="stationary", **settings):
    tables = {"model": {"kind": "rbm", **model}, "query": {"time": time, "expect": expect}}
    return mcpde.sample(tables, **{"seed": 1, "threads": 1, "max_seconds": 300} | settings)
