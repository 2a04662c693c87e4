"""Draws that are the middle of a bracket."""

from mcpde.plugin import Floats, Ints, hot
from mcpde_rbm.bracket.cuts import append_block
from mcpde_rbm.bracket.network import Network
from mcpde_rbm.bracket.past import Past, extend
from mcpde_rbm.bracket.path import Path, restart
from mcpde_rbm.bracket.refine import tighten
from mcpde_rbm.bracket.sweep import bounds, fed, sweep


@hot
def begin(path: Path, network: Network, past: Past, time: float) -> None:
    """Start and sweep a new path, that runs for `time` from the model's start or from its stationary state."""
    restart(path, network)
    if past.length:
        extend(path, network, past)
    if time:
        append_block(path, network, time)
    sweep(path, network)


@hot
def draw_brackets(
    path: Path, network: Network, past: Past, time: float, levels: Ints, tolerances: Floats, lean: float, states: Floats
) -> int:
    """Give path n one row of `states` for each of its first levels[n] tolerances. Returns how many met a limit.

    A row is the middle of the bracket. Bounds on minima are far from attained, so with a `lean` it is the likelier
    state that has this share of the regulator's gap.
    """
    row, limited = 0, 0
    for count in levels:
        begin(path, network, past, time)
        for level in range(count):
            tighten(path, network, past, tolerances[level])
            for i in range(len(path.faces)):
                lower, upper = bounds(path, network, i)
                likely = max(path.low[i] + lean * (path.gap[i] - fed(network, i, path.gap)), 0.05 * upper)
                states[row, network.order[i]] = likely if lean else 0.5 * (lower + upper)
            row += 1
        limited += path.book[0].limited
    return limited
