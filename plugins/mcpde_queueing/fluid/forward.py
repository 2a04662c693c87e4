"""The network run forwards from a known state, event by event."""

from mcpde.plugin import Floats, Ints, Stream, hot
from mcpde_queueing.fluid.events import PLAIN, Events, Pools, next_event
from mcpde_queueing.fluid.flow import Flow, Scratch, drain
from mcpde_queueing.fluid.past import DONE

# Where a run stands between calls.
DRAW, MOMENT, STATE, PART, PARTS_END = range(5)
CLOCK = -1  # the last entry of `y`


@hot
def run_forward(
    flow: Flow,
    events: Events,
    pools: Pools,
    scratch: Scratch,
    stream: Stream,
    times: Floats,
    ys: Floats,
    states: Ints,
    place: Ints,
    working: Floats,
) -> int:
    """`ys[draw, 0]` and `states[draw, 0]` hold each start, at `times[0]`; fill those of the later `times`, which rise.

    Returns DONE, or a pool that ran dry. The next call goes on from `place` and `working`, which begin as zeros.
    """
    y = working[:CLOCK]
    while place[DRAW] < len(ys):
        draw = place[DRAW]
        if place[MOMENT] == 0:
            for station in range(len(y)):
                y[flow.rank[station]] = ys[draw, 0, station]
            place[MOMENT], place[STATE], working[CLOCK] = 1, states[draw, 0], times[0]
        while place[PART] < place[PARTS_END]:
            pool = events.pool[PLAIN, place[PART]]
            if pools.next[pool] == pools.end[pool]:
                return int(pool)
            y[events.station[place[PART]]] += pools.amounts[pools.next[pool]]
            pools.next[pool] += 1
            place[PART] += 1
        moment, state = place[MOMENT], place[STATE]
        wait, event = next_event(events, PLAIN, state, stream)
        left = times[moment] - working[CLOCK]
        drain(flow, y, state, min(wait, left), scratch)
        if wait < left:
            working[CLOCK] += wait
            place[STATE] = events.target[event]
            place[PART], place[PARTS_END] = events.first_part[event], events.first_part[event + 1]
            continue
        # The wait has no memory, so the next one starts afresh from this moment.
        working[CLOCK], states[draw, moment] = times[moment], state
        for station in range(len(y)):
            ys[draw, moment, station] = y[flow.rank[station]]
        place[MOMENT] += 1
        if place[MOMENT] == len(times):
            place[DRAW], place[MOMENT] = draw + 1, 0
    return DONE
