"""From the settings to a runner, with its checkpoint and its executor."""

import importlib.util
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from mcpde.errors import InputError
from mcpde.problem.settings import Settings
from mcpde.runtime.checkpoints.identity import Identity
from mcpde.runtime.runner import Runner


@contextmanager
def launched(settings: Settings, identity: Identity | None, tell: Callable[[str], None]) -> Iterator[Runner]:
    checkpoint = None
    if settings.checkpoint and identity:
        from mcpde.runtime.checkpoints.checkpoint import Checkpoint

        checkpoint = Checkpoint(settings.checkpoint, identity)
    with ExitStack() as stack:
        executor = None
        if settings.scheduler is not None:
            if not importlib.util.find_spec("distributed"):
                raise InputError("scheduler: Dask is not installed; add it with pip install 'mcpde[dask]'")
            from mcpde.runtime.cluster import open_cluster

            executor = stack.enter_context(open_cluster(settings.scheduler, settings.threads, tell))
        yield Runner.of(settings, executor, checkpoint)
