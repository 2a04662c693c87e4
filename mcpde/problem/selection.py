"""Which [[boundary]] entry governs which part of the boundary."""

import copy
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError, format_point, suggestion
from mcpde.problem.formula import Formula
from mcpde.problem.tables import Boundary, FarWall

TOLERANCE = 1e-6  # of the domain's extent along each axis
RESOLUTION = 8192  # edges are searched for a change of condition at this many points per width of the domain
MAX_PROBES = 2_000_000
BLOCK = 100_000
UNCOVERED = -1


def describe(entries: Sequence[Boundary], index: int) -> str:
    index = getattr(entries[index], "origin", index)  # see targets.LabelledPart
    name = entries[index].name
    return f"boundary[{index + 1}]" + (f" ({name!r})" if name else "")


class Selector:
    """The first entry that matches wins. `labels` maps each of the geometry's names to a mask over its edges.

    The labels that are `kept` must be known on the pieces too, so pieces that differ in them get different tags.
    """

    def __init__(
        self, entries: Sequence[Boundary], labels: Mapping[str, Bools], bounds: Floats, kept: Collection[str] = ()
    ) -> None:
        self.entries, self.kept = entries, [name for name in labels if name in kept]
        if self.kept:
            table = np.array([labels[name] for name in self.kept])
            self._groups, self._group = np.unique(table, axis=1, return_inverse=True)
        self.tolerance = TOLERANCE * (bounds[1] - bounds[0]) + 4 * np.spacing(np.abs(bounds).max(axis=0))
        self._order = sorted(range(len(entries)), key=lambda index: not isinstance(entries[index], FarWall))
        self.conditions: list[Formula | None] = []
        self.masks: list[Bools | None] = []
        for index, entry in enumerate(entries):
            key = describe(entries, index)
            where = None if entry.where is None else Formula(f"{key}.where", entry.where, bounds.shape[1], True)
            if where and where.uses_time:
                raise InputError(f"{key}.where: {where} uses t, but a wall keeps its kind; put t in the wall's value")
            self.conditions.append(where)
            names = [str(name) for name in (entry.label if isinstance(entry.label, list) else [entry.label])]
            if entry.label is not None and (unknown := [name for name in names if name not in labels]):
                raise InputError(
                    f"{key}.label: the geometry has no label {unknown[0]!r}; {suggestion(unknown[0], labels)}"
                )
            self.masks.append(None if entry.label is None else np.any([labels[name] for name in names], axis=0))

    def __call__(self, points: Floats, edge: Ints, strictness: float = 1) -> Ints:
        """The entry at each point, which lies on the given edge, or UNCOVERED."""
        found = np.full(len(points), UNCOVERED)
        for start in range(0, len(points), BLOCK):
            rows = np.arange(start, min(start + BLOCK, len(points)))
            for index in self._order:
                where, mask = self.conditions[index], self.masks[index]
                chosen = rows if mask is None else rows[mask[edge[rows]]]
                if where and len(chosen):
                    chosen = chosen[where.at(points[chosen], 0.0, self.tolerance / strictness) != 0]
                found[chosen] = index
                rows = rows[found[rows] == UNCOVERED]
        return found

    def on_edge(self, edge: int) -> "Selector":
        """For lines of any number, up to a few, that all lie on that edge or face."""
        there = copy.copy(self)
        there.masks = [mask if mask is None else np.full(64, mask[edge]) for mask in self.masks]
        return there

    def tagged(self, condition: Ints, edge: Ints) -> Ints:
        """One number for a piece's entry and the kept labels of its edge."""
        return condition + len(self.entries) * self._group.ravel()[edge] if self.kept else condition

    def untagged(self, tags: Ints) -> tuple[Ints, dict[str, Bools]]:
        """The pieces' entries, and a mask over the pieces for each kept label."""
        group, condition = np.divmod(tags, len(self.entries))
        return condition, {name: self._groups[row, group] for row, name in enumerate(self.kept)}

    def check(self, condition: Ints, middles: Floats) -> None:
        """Refuses an entry that governs no piece, and a piece that no entry governs."""
        for index in np.setdiff1d(np.arange(len(self.entries)), condition)[:1]:
            entry = self.entries[index]
            selectors = [f"where = {self.conditions[index]}"] * (entry.where is not None)
            selectors += [f"label = {entry.label!r}"] * (entry.label is not None)
            raise InputError(
                f"{describe(self.entries, index)}: {' with '.join(selectors) or 'this entry'} selects no part of the "
                "boundary that earlier entries leave; correct, move or remove it (`mcpde inspect` shows the bounds)"
            )
        for piece in np.flatnonzero(condition == UNCOVERED)[:1]:
            raise InputError(
                f"no [[boundary]] entry covers the boundary near {format_point(middles[piece])}; "
                "add one, or end with an entry that has no `where` and takes the rest"
            )


def split_edges(edges: Floats, select: Selector) -> tuple[Floats, Ints]:
    """The edges, cut wherever the governing entry changes, and a tag for each piece."""
    edge, cut = find_cuts(edges, select) if any(select.conditions) else (np.empty(0, int), np.empty(0))
    edge, cut = np.r_[np.arange(len(edges)), edge], np.r_[np.zeros(len(edges)), cut]
    order = np.lexsort((cut, edge))
    edge, cut = edge[order], cut[order]
    starts = _along(edges, edge, cut)
    ends = np.where(np.r_[edge[1:] == edge[:-1], False][:, None], np.roll(starts, -1, axis=0), edges[edge, 1])
    # Off the middle, which in a symmetric drawing is just where a condition like x == 0 holds in a single point.
    condition = select(starts + 0.4817 * (ends - starts), edge)
    select.check(condition, (starts + ends) / 2)
    return np.stack([starts, ends], axis=1), select.tagged(condition, edge)


def _along(edges: Floats, edge: Ints, share: Floats) -> Floats:
    return edges[edge, 0] + share[:, None] * (edges[edge, 1] - edges[edge, 0])


def find_cuts(edges: Floats, select: Selector) -> tuple[Ints, Floats]:
    """Where the governing entry changes: on which edge, and at what share of its length."""
    tolerances = np.linalg.norm((edges[:, 1] - edges[:, 0]) / select.tolerance, axis=1)  # lengths, in tolerances
    density = min(RESOLUTION * TOLERANCE, MAX_PROBES / tolerances.sum())
    counts = np.ceil(tolerances * density).astype(int) + 1
    edge = np.repeat(np.arange(len(edges)), counts)
    share = (np.arange(len(edge)) - np.repeat(np.cumsum(counts) - counts, counts)) / (counts[edge] - 1)
    inset = np.minimum(3 / tolerances[edge], 0.25)  # a neighbour's condition holds this close to the corner
    share = inset + share * (1 - 2 * inset)
    found = select(_along(edges, edge, share), edge)
    changes = np.flatnonzero((found[1:] != found[:-1]) & (edge[1:] == edge[:-1]))
    edge, before, after = edge[changes], found[changes], found[changes + 1]
    low, high = share[changes], share[changes + 1]
    if not len(edge):
        return edge, low

    def bisect(low: Floats, high: Floats, strictness: float) -> Floats:
        for _ in range(42):
            middle = (low + high) / 2
            same = select(_along(edges, edge, middle), edge, strictness) == before
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        return high

    # The tolerance shifts a cut in proportion to itself, so a slightly tighter one shows where it truly lies.
    loose = bisect(low, high, 1)
    bracketed = np.zeros(len(edge), bool)
    for width in (1000, 120, 15, 2, 0.25):  # the narrowest that holds the cut, as the next cut may be very near
        ends = [np.clip(loose + sign * width / tolerances[edge], 0, 1) for sign in (-1, 1)]
        found, beyond = (select(_along(edges, edge, end), edge, 1 / 0.9) for end in ends)
        holds = (found == before) & (beyond == after)
        low, high, bracketed = np.where(holds, ends[0], low), np.where(holds, ends[1], high), bracketed | holds
    cut = np.where(bracketed, 10 * bisect(low, high, 1 / 0.9) - 9 * loose, loose)
    apart = np.r_[True, (edge[1:] != edge[:-1]) | (np.diff(cut) * tolerances[edge[1:]] > 0.1)]
    keep = apart & (np.minimum(cut, 1 - cut) * tolerances[edge] > 0.1)
    return edge[keep], cut[keep]
