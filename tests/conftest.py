import signal

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "mcpde", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("mcpde")


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_interrupts():
    """A background job ignores SIGINT. Subprocesses would inherit that, but a handler gives them the default."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
