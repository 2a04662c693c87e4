"""A matrix of capacitances as a SPICE subcircuit."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from mcpde.errors import InputError
from mcpde.plugin.writer import Writer
from mcpde.runtime.report import Estimate
from mcpde.storage.run_report import RunReport

# A simulator takes these for the ground, or for words of its own.
RESERVED = {
    "gnd",
    "ground",
    "params",
    "param",
    "time",
    "temp",
    "temper",
    "hertz",
    "poly",
    "table",
    "value",
    "size",
    "all",
}
SIZES = {"F/m": "the length in metres", "F/m²": "the area in square metres"}
LONGEST_NAME, PORTS_ON_A_LINE = 64, 8


class Spice(Writer):
    """A capacitance matrix as a subcircuit of ground and coupling capacitors."""

    name, suffixes = "spice", (".spice", ".cir", ".sp")

    def write(self, path: Path, result: RunReport) -> None:
        entries = (
            {}
            if result._field
            else {tuple(e.about["capacitance"]): e for e in result.estimates if "capacitance" in e.about}
        )
        if not entries:
            raise InputError("a netlist holds capacitances; ask for capacitance in [query], or write another format")
        if not all(math.isfinite(entry.value) for entry in entries.values()):
            raise InputError("the run ended before every row had a value; allow it more time")
        path.write_text("\n".join(_lines(result, entries)) + "\n", encoding="ascii")


def node_names(names: Iterable[str]) -> dict[str, str]:
    """Of letters, digits and underscores, and different in any letter case. A name that is so already is kept."""
    found, taken = dict.fromkeys(names, ""), set(RESERVED)
    for name in sorted(found, key=lambda name: _plain(name) != name or name.lower() in RESERVED):
        options = itertools.chain([_plain(name)], (f"{_plain(name)}_{number}" for number in itertools.count(1)))
        found[name] = next(option for option in options if option.lower() not in taken)
        taken.add(found[name].lower())
    return found


def _plain(name: str) -> str:
    word = re.sub(r"[^A-Za-z0-9_]", "_", name)[:LONGEST_NAME]
    return word if word[:1].isalpha() else f"n{word}"


def _comment(text: str) -> str:
    """Simulators run comments that begin with *#, so each begins with a space, and stays on its line."""
    return "* " + ascii(text)[1:-1]


def _lines(result: RunReport, entries: dict[tuple[str, ...], Estimate]) -> Iterator[str]:
    rows, node = list(dict.fromkeys(row for row, _ in entries)), node_names(held for _, held in entries)
    size, ports = SIZES.get(result.details.get("capacitance_unit", "F")), list(node.values())
    [name] = node_names([result.file.stem if result.file else "nets"]).values()
    yield _comment(f"Capacitances from mcpde {result.version}, seed {result.seed}. Netlist format 1.")
    yield _comment("Node 0 stands for infinity, and for every conductor that is not a port.")
    yield from [_comment(f"The parameter size is {size}.")] * bool(size)
    if len(rows) < len(node):
        yield _comment(f"Only these nets have all their capacitors: {', '.join(node[row] for row in rows)}.")
    yield from (_comment(f"Warning: {warning}") for warning in result.warnings)
    yield from (_comment(f"Node {own} is the net {net}") for net, own in node.items() if own != net)
    lines = [" ".join(ports[at : at + PORTS_ON_A_LINE]) for at in range(0, len(ports), PORTS_ON_A_LINE)]
    yield f".subckt {name} " + "\n+ ".join(lines) + " params: size=1" * bool(size)

    numbers, done = itertools.count(1), set[str]()
    for row in rows:
        done.add(row)
        diagonal = entries[row, row]
        yield _comment(f"{node[row]}: {diagonal.value:.6g} in all, with a standard error of {diagonal.stderr:.2g}")
        capacitors = [("0", math.fsum(entries[row, held].value for held in node), "")]
        for held in (held for held in node if held not in done):
            entry = entries[row, held]
            capacitors.append((node[held], -entry.value, f" ; standard error {entry.stderr:.2g}"))
        for other, value, remark in capacitors:
            if value > 1e-9 * diagonal.value:
                text = f"{{{value:.9e}*size}}" if size else f"{value:.9e}"
                yield f"C{next(numbers)} {node[row]} {other} {text}{remark}"
            elif value < -1e-9 * diagonal.value:
                yield _comment(f"{node[row]} to {other} is left out: noise made it {value:.2g}{remark}")
    yield f".ends {name}"
