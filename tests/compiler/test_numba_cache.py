import importlib
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from mcpde.compiler import clock as compile_clock
from mcpde.compiler import keys, store

CALLER = """
from mcpde.plugin import jit
from callee import answer

@jit
def ask():
    return answer()

print(ask(), sum(ask.stats.cache_hits.values()))
"""
CALLEE = "from mcpde.plugin import hot\n\n@hot\ndef answer():\n    return {}\n"


def ask(folder, number, cache):
    (folder / "caller.py").write_text(CALLER)
    (folder / "callee.py").write_text(CALLEE.format(number))
    environment = os.environ | {"MCPDE_CACHE": str(cache), "TMPDIR": str(folder)}
    command = [sys.executable, "-B", folder / "caller.py"]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout.split()


def test_the_cache_hits_until_a_callee_in_another_file_changes(tmp_path):
    unwritable = tmp_path / "caller.py" / "cache"  # so that this tries the fallback too
    assert [ask(tmp_path, number, unwritable) for number in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Imports a plugin as a new process would, with a cache of its own. Gives its value and its hits in the cache."""
    monkeypatch.setattr(store, "_cache_root", lambda: tmp_path / "cache")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in ("plug", "params"):
            sys.modules.pop(name, None)
        keys.source.cache_clear()
        keys.source_stamp.cache_clear()

    def run(params, value="params.RATE", rate=1.0, imports="import params"):
        forget()
        monkeypatch.setenv("RATE", str(rate))
        (tmp_path / "params.py").write_text(f"import enum, os, numba, numpy\nR = float(os.environ['RATE'])\n{params}")
        (tmp_path / "plug.py").write_text(f"from mcpde.plugin import jit\n{imports}\n@jit\ndef f():\n return {value}")
        importlib.invalidate_caches()
        function = importlib.import_module("plug").f
        return function(), sum(function.stats.cache_hits.values())

    yield run
    forget()


@pytest.mark.parametrize(
    ("params", "value", "imports"),
    [
        ("RATE = R", "RATE", "from params import RATE"),
        ("rate = R", "p.rate", "import params as p"),
        ("TABLE = (numpy.r_[numpy.zeros(5000), R, numpy.zeros(5000)],)", "TABLE[0][5000]", "from params import *"),
        ("class Kind(enum.Enum):\n FAST = R", "Kind.FAST.value", "from params import Kind"),
        ("@numba.njit\ndef g(rate=R):\n return rate", "params.g()", "import params"),
        ("def make(rate):\n return numba.njit(lambda: rate)\ng = make(R)", "g()", "from params import g"),
        ("@numba.extending.register_jitable\ndef g():\n return R", "g()", "from params import g"),
    ],
)
def test_a_changed_constant_compiles_again_though_no_source_has_changed(fresh, params, value, imports):
    assert [fresh(params, value, rate, imports) for rate in (1.0, 2.0, 1.0)] == [(1.0, 0), (2.0, 0), (1.0, 1)]


def test_a_constant_that_changes_within_a_process_leaves_nothing_stale_on_disk(fresh):
    params = "from mcpde.plugin import jit\n@jit\ndef g():\n return R\n@jit\ndef h():\n return g()"
    fresh(params, "params.g()")
    sys.modules["params"].R = 2.0
    assert sys.modules["params"].h() == 1.0  # as always in Numba, the compiled callee keeps its value
    fresh(params, "params.g()", rate=2.0)
    assert sys.modules["params"].h() == 2.0


def flipped(data):
    return data[: len(data) // 2] + bytes([data[len(data) // 2] ^ 1]) + data[len(data) // 2 + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-40], lambda data: bytes(len(data)), flipped])
def test_a_damaged_cache_is_rebuilt(fresh, tmp_path, suffix, damage):
    fresh("RATE = R")
    (file,) = tmp_path.glob(f"cache/*/*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert fresh("RATE = R")[0] == 1.0
    assert fresh("RATE = R") == (1.0, 1)


def test_a_cache_that_cannot_be_written_is_done_without(fresh, tmp_path):
    (tmp_path / "cache").write_text("not a folder")
    assert fresh("RATE = R") == (1.0, 0)


def test_the_compile_clock_runs_while_a_function_is_still_compiling(monkeypatch):
    now = SimpleNamespace(perf_counter=lambda: 1.0)
    monkeypatch.setattr(compile_clock, "time", now)
    clock = compile_clock.CompileClock(lambda: None)
    clock.on_end(None)  # of work that began before the clock was there
    clock.on_start(None)
    now.perf_counter = lambda: 31.0
    assert clock.seconds == 30
    clock.on_end(None)
    now.perf_counter = lambda: 50.0
    assert clock.seconds == 30
