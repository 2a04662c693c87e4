"""What is known of one path: a list of intervals, and for each a cell for each station."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcpde.plugin import Floats, Ints, Stream, hot, inlined, new_stream
from mcpde.plugin_lanes import aligned_zeros, by_reference, new_streams, unsigned
from mcpde_rbm.bracket.network import MAX_CELLS, Network, Records

_SPAN = np.dtype([("length", float), ("level", float), ("marks", np.int64)])
_FACE = np.dtype(
    [(name, float) for name in ("start", "start_gap", "behind", "allowance", "carry", "noise", "walk", "base")]
    + [("undercut", float)]
    + [(name, np.int64) for name in ("matters", "offends", "touched", "stirred")]
)
_BOOK = np.dtype(
    [(name, np.int64) for name in ("side", "first", "used", "freed")]
    + [("settled", np.int64)]  # how many intervals, from the first on, are as the last sweep left them
    + [(name, np.int64) for name in ("cuts", "swept", "blocks", "appended", "far_marks", "limited")]
)


class Cells(NamedTuple):
    """A row for each slot, and a column for each station."""

    kind: NDArray[np.uint8]
    fall: Floats
    rise: Floats
    shift: Floats  # input that follows the interval, from idle cells
    # Of the station's own motion, and never touched unless the enclosure is MIXED:
    own_fall: Floats
    own_rise: Floats


class Notes(NamedTuple):
    """What the sweep leaves for each cell. The rows are in order of time."""

    push: Floats
    local: Floats
    excess: Floats
    # Only in lanes, so that a sweep can go on from the interval's end; `low` is without the interval's `shift`.
    low: Floats
    gap: Floats


@by_reference
class Path(NamedTuple):
    """An interval keeps one slot in `cells` and `spans` for as long as it matters."""

    cells: Cells
    notes: Notes
    spans: Records
    slots: NDArray[np.uint32]  # in order of time, from `book[0].first` on; each refinement writes the other side
    free_slots: NDArray[np.uint32]
    faces: Records
    book: Records
    low: Floats  # Y at the end, if L is its lower bound
    gap: Floats  # between the bounds on L at the end
    push: Floats
    need: Floats
    pushers: Ints
    increments: Floats
    workspace: Floats
    stream: Stream
    streams: Ints

    def seeded(self, generator: np.random.Generator) -> "Path":
        return self._replace(stream=new_stream(generator), streams=new_streams(generator))


def new_path(network: Network, generator: np.random.Generator, capacity: int | None = None) -> Path:
    size, width = len(network.stations), network.width
    capacity = capacity or MAX_CELLS // max(size, 4)
    return Path(
        Cells(np.zeros((capacity, width), np.uint8), *(aligned_zeros(capacity, width) for _ in Cells._fields[1:])),
        Notes(*(aligned_zeros(capacity, width) for _ in Notes._fields)),
        np.empty(capacity, _SPAN),
        np.empty((2, capacity), np.uint32),
        np.empty(capacity, np.uint32),
        np.zeros(size, _FACE),
        np.zeros(1, _BOOK),
        low=np.zeros(size),
        gap=np.zeros(size),
        push=np.zeros(size),
        need=np.zeros(width),
        pushers=np.zeros(size, np.int64),
        increments=np.empty((capacity, size)),
        workspace=np.empty((size + 3, size)),
        stream=new_stream(generator),
        streams=new_streams(generator),
    )


@hot
def restart(path: Path, network: Network) -> None:
    book = path.book[0]
    book.cuts = book.swept = book.blocks = book.appended = book.far_marks = book.limited = 0
    forget(path)
    for i in range(len(path.faces)):
        path.faces[i].start, path.faces[i].start_gap = network.stations[i].start, 0.0


@inlined
def forget(path: Path) -> None:
    book = path.book[0]
    book.first, book.used, book.freed, book.settled = len(path.spans), 0, 0, 0


@inlined
def take_slot(path: Path) -> int:
    book = path.book[0]
    book.cuts += 1
    if book.freed:
        book.freed -= 1
        return unsigned(path.free_slots[book.freed])
    book.used += 1
    return unsigned(book.used - 1)


@inlined
def free_slot(path: Path, slot: int) -> None:
    path.free_slots[unsigned(path.book[0].freed)] = slot
    path.book[0].freed += 1


@inlined
def has_room(path: Path) -> bool:
    """For one more interval; if not, the path is `limited`."""
    path.book[0].limited |= path.book[0].first == 0
    return bool(path.book[0].first > 0)


@hot
def insert(path: Path, before: int) -> int:
    """The slot of a new interval, which comes just before the one in that place."""
    book = path.book[0]
    book.settled = min(book.settled, before - book.first)
    book.first -= 1
    slots = path.slots[book.side, book.first : before]
    for k in range(len(slots) - 1):
        slots[k] = slots[k + 1]
    slots[-1] = slot = take_slot(path)
    return slot
