import pytest

from in_process import fresh_registry


@pytest.fixture(autouse=True)
def own_registry():
    with fresh_registry():
        yield
