import numpy as np
import pytest
from scipy import stats

from mcpde.compiled import hot
from mcpde.lanes import WIDTH, store
from mcpde.laws.stream import uniform
from mcpde.laws.variates import exponentials, new_streams, normal_pairs, uniforms


@hot
def fill(streams, flat, decays, first, second):
    for start in range(0, len(flat), WIDTH):
        store(flat, start, uniforms(streams))
    for start in range(0, len(flat), WIDTH):
        store(decays, start, exponentials(streams))
        one, other = normal_pairs(streams)
        store(first, start, one)
        store(second, start, other)


@pytest.fixture(scope="module")
def drawn():
    rows = np.empty((4, 80_000))
    fill(new_streams(np.random.default_rng(1)), *rows)
    return rows


def test_each_lane_gives_the_numbers_of_a_plain_stream(drawn):
    words = new_streams(np.random.default_rng(1)).view(np.uint64).reshape(4, WIDTH)
    for lane, stream in enumerate(words.T.copy()):
        assert drawn[0, lane::WIDTH][:50].tolist() == [uniform(stream) for _ in range(50)]


def test_the_laws(drawn):
    for row, law in zip(drawn, ("uniform", "expon", "norm", "norm"), strict=True):
        assert stats.kstest(row, law).pvalue > 1e-4
    assert np.abs(np.corrcoef(drawn) - np.eye(4)).max() < 4.5 / drawn.shape[1] ** 0.5
