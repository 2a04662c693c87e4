"""How long compiling has taken, so that a time limit can leave it out."""

import time
from collections.abc import Callable
from typing import Any


class CompileClock:
    """Adds up the seconds spent compiling, and calls `announce` when compiling first starts."""

    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce: Callable[[], None] | None = announce
        self._depth = 0
        # The seconds of finished work, and when the present work began. One tuple, since other threads read it.
        self._spent: tuple[float, float | None] = (0.0, None)

    @property
    def seconds(self) -> float:
        """With the function that is being compiled now, which may take longer than a run's whole time limit."""
        finished, began = self._spent
        return finished if began is None else finished + time.perf_counter() - began

    def on_start(self, _: Any) -> None:
        if self._announce:
            self._announce()
            self._announce = None
        if not self._depth:
            self._spent = (self.seconds, time.perf_counter())
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth = max(self._depth - 1, 0)  # another thread may have been compiling before this clock was made
        if not self._depth:
            self._spent = (self.seconds, None)


# Those that hear of every compilation.
RUNNING: list[CompileClock] = []
