"""Python searches for garbage as objects pile up. While libraries are imported, that takes long and finds none."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collection_paused() -> Iterator[None]:
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():
            gc.freeze()  # with the thaw, this makes them all old, so that the next search does not go through them
            gc.unfreeze()
        if was_on:
            gc.enable()
