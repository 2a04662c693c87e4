import math
import re
import shutil
import subprocess

import numpy as np
import pytest

import mcpde
from mcpde.storage.spice import node_names

NAMES = ["d[0]", "D(0)", "gnd", "0", "x y\n.control\nµ"]


def wires(**query):
    bodies = [{"name": name, "box": [[2 * at + 1, 2 * at + 2], [1, 2]]} for at, name in enumerate(NAMES)]
    problem = mcpde.Problem(domain={"box": [[0, 11], [0, 4]]}, body=bodies, query={"capacitance": NAMES, **query})
    return mcpde.solve(problem, samples=4000, seed=1)


def test_names_stay_apart_in_any_case_and_plain_ones_are_kept():
    nodes = node_names([*NAMES, "d_0_", "Out", "out", "gnd_1", "a" * 99, "a" * 100])
    assert all(re.fullmatch(r"[A-Za-z]\w*", node, re.ASCII) for node in nodes.values())
    assert len({node.lower() for node in nodes.values()} - {"gnd"}) == len(nodes)
    assert (nodes["d_0_"], nodes["Out"], nodes["gnd_1"]) == ("d_0_", "Out", "gnd_1")


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_ngspice_finds_the_matrix_in_the_netlist(tmp_path):
    result = wires()
    result.save(tmp_path / "nets.spice")
    sources = "".join(f"V{at} p{at} 0 dc 0 ac {int(at == 1)}\n" for at in range(5))
    prints = "".join(f"print imag(i(V{at}))\n" for at in range(5))
    (tmp_path / "bench.cir").write_text(
        f"bench\n.include nets.spice\nX1 p0 p1 p2 p3 p4 nets size=2\n{sources}"
        f".control\nac lin 1 1e6 1e6\n{prints}quit\n.endc\n.end\n"
    )
    done = subprocess.run(
        ["ngspice", "-n", "-b", "bench.cir"], cwd=tmp_path, capture_output=True, text=True, timeout=60
    )
    currents = np.array(re.findall(r"imag\(i\(v\d\)\) = (\S+)", done.stdout), float)
    column = result.capacitance.sel(held=NAMES[1])
    # A coupling that noise made negative is left out, so it may differ by its own error.
    assert -currents[:3] / (2 * 2e6 * math.pi) == pytest.approx(column["value"].values[:3], rel=1e-2, abs=0)


def test_a_netlist_of_some_rows_has_only_their_capacitors(tmp_path):
    wires(rows=["gnd"]).save(tmp_path / "row.spice")
    lines = (tmp_path / "row.spice").read_text().splitlines()
    capacitors = [line.split()[1:3] for line in lines if line.startswith("C")]
    assert {first for first, _ in capacitors} == {"gnd_1"} and ["gnd_1", "0"] in capacitors
    assert [line.split()[0] for line in lines if line[0] not in "*C"] == [".subckt", ".ends"]


def test_a_result_without_capacitances_is_refused(tmp_path):
    problem = mcpde.Problem(domain={"box": [[0, 1]] * 2}, boundary={"dirichlet": 1}, query={"points": [[1, 0.5]]})
    with pytest.raises(mcpde.InputError, match="ask for capacitance"):
        mcpde.solve(problem).save(tmp_path / "nets.spice")
    assert not list(tmp_path.iterdir())
