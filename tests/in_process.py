"""The `mcpde` command without the cost of a new process."""

import functools
import sys
from contextlib import contextmanager

import pytest

from mcpde import api, cli
from mcpde.api import installed


@contextmanager
def fresh_registry():
    """Plugins are looked for anew, and what is registered inside is forgotten afterwards."""
    api.registry()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(installed, "_installed", functools.cache(installed._installed.__wrapped__))
        try:
            yield
        finally:
            api.registry()


def run_mcpde(arguments):
    """Returns the exit status."""
    with pytest.MonkeyPatch.context() as patch, fresh_registry():
        patch.setattr(sys, "argv", ["mcpde", *map(str, arguments)])
        try:
            cli.main()
        except SystemExit as stop:
            return stop.code or 0
