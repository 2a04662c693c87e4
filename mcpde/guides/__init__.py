"""Rough deterministic solutions, which steer walks or serve as their control variate."""

from typing import Any
from weakref import WeakKeyDictionary

from mcpde.arrays import Floats
from mcpde.guides.formula import FormulaGuide
from mcpde.guides.guide import Guide
from mcpde.problem.own_process import WithOwnProcess
from mcpde.problem.posed import Posed

_GUIDES: WeakKeyDictionary[Posed, tuple[set[bytes], Guide | None]] = WeakKeyDictionary()


def guide_for(posed: Posed, starts: Floats, given: Any) -> Guide | None:
    """The user's, or else the automatic one if a mesh fits. That is kept for later runs on the same problem."""
    from mcpde.guides.automatic import automatic_guide

    if given is not None:
        return FormulaGuide(posed, given)
    if isinstance(posed, WithOwnProcess):
        return None
    known, guide = _GUIDES.get(posed, (set(), None))
    if not (places := {place.tobytes() for place in starts}) <= known:
        guide = automatic_guide(posed, starts)
        _GUIDES[posed] = places, guide
    return guide
