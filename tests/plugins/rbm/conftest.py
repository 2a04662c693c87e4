import numpy as np
import pytest

import mcpde


@pytest.fixture
def draw():
    """Raw draws of a model, as rows."""

    def draw(model, time, samples, seed, method=None, **options):
        tables = {"model": {"kind": "rbm", **model}, "query": {"time": time}}
        result = mcpde.sample(tables, draws=True, samples=samples, seed=seed, threads=1, method=method, options=options)
        assert not [warning for warning in result.warnings if "limit" in warning]
        return np.column_stack(list(result.draws.values()))

    return draw
