"""mcpde's own functions, which Python calls without Numba, against the same functions run by Python."""

import importlib.util
import sys
import threading
import time

import numpy as np
import pytest

from mcpde.compiled import watch_compiling
from mcpde.compiler import keys, store

HEAD = """
import math
from typing import NamedTuple
from mcpde.compiled import by_reference, hot

@by_reference
class Inner(NamedTuple):
    values: object
    doubles: bool

@by_reference
class Outer(NamedTuple):
    shift: float
    inner: Inner
"""


@pytest.fixture
def own(tmp_path, monkeypatch):
    """Imports source as a module of mcpde, as a new process would, with a cache of its own."""
    monkeypatch.setattr(store, "_cache_root", lambda: tmp_path / "cache")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "cache").mkdir()

    def load(source):
        keys.source.cache_clear()
        keys.source_stamp.cache_clear()
        (tmp_path / "trial.py").write_text(HEAD + source)
        spec = importlib.util.spec_from_file_location("mcpde.trial", tmp_path / "trial.py")
        monkeypatch.setitem(sys.modules, spec.name, module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module

    return load


def compiles(function, *arguments):
    """The result, and whether it took compiling."""
    heard = []
    with watch_compiling(lambda: heard.append(True)):
        return function(*arguments), bool(heard)


def test_each_layout_and_type_of_array_gets_its_own_code(own):
    f = own("@hot\ndef f(a, i):\n return a[i, -1] + 10 * a[1, i] + 100 * a[0, 0], len(a), a[-2][0] > 0").f
    table = np.arange(1.0, 13).reshape(3, 4)
    for array in (table, np.asfortranarray(table), table[::-1, ::2], table.astype(np.int32), table.T):
        for index in (1, -1):
            assert f(array, index) == f.py_func(array, index)
    assert "_through_numba" not in vars(f)


def test_an_array_that_is_contiguous_both_ways_needs_no_code_of_its_own(own):
    f = own("@hot\ndef f(a):\n return a[0, 1]").f
    assert [compiles(f, np.ones((rows, 2))) for rows in (2, 1)] == [(1, True), (1, False)]


def test_numbers_arrive_and_return_unchanged(own):
    f = own("@hot\ndef f(values):\n return values").f
    values = (
        -3,
        2.5,
        True,
        None,
        np.int32(-7),
        np.uint64(2**64 - 1),
        np.float32(0.5),
        (np.False_, np.uint32(2**32 - 1)),
    )
    assert f(values) == values and "_through_numba" not in vars(f)
    with pytest.raises(OverflowError):
        f((2**70, *values[1:]))


def test_writes_reach_the_array_and_are_refused_if_it_is_read_only(own):
    f, table = own("@hot\ndef f(a):\n a[-1, 0] = 7\n a[0, 1] += 2.5").f, np.zeros((2, 3))
    f(table)
    assert table.tolist() == [[0, 2.5, 0], [7, 0, 0]]
    table.flags.writeable = False
    with pytest.raises(Exception, match="readonly"):
        f(table)


def test_a_flag_leaves_out_the_branch_that_it_rules_out(own):
    module = own(
        "@hot\ndef rare(x):\n return 2 * x\n"
        "@hot\ndef g(inner):\n return rare(inner.values[1]) if inner.doubles else inner.values[1]\n"
        "@hot\ndef f(outer):\n return outer.shift + g(outer.inner)"
    )
    for doubles, expected in ((False, 1.5), (True, 2.5)):
        assert module.f(module.Outer(0.5, module.Inner(np.arange(3.0), doubles))) == expected
        assert bool(module.rare._callee.signatures) == doubles


def test_an_exception_reaches_python(own):
    f = own("@hot\ndef f(i):\n return (1.0, 2.0)[i]").f
    assert f(1) == 2
    with pytest.raises(IndexError, match="out of range"):
        f(2)


def test_what_is_not_plain_goes_through_numba(own):
    f = own("@hot\ndef f(x, y=1.0):\n return x + y").f
    assert (f(1j, 1.0), f(2.0), f(2.0, y=3.0)) == (1 + 1j, 3, 5)


def test_the_cache_hits_until_the_source_changes_or_the_entry_is_damaged(own, tmp_path):
    source = "@hot\ndef f():\n return {}"
    assert [compiles(own(source.format(n)).f) for n in (1, 1, 2)] == [(1, True), (1, False), (2, True)]
    for entry in tmp_path.glob("cache/*/*.code"):
        entry.write_bytes(entry.read_bytes()[:-9] + b"x" * 9)
    assert [compiles(own(source.format(2)).f) for _ in range(2)] == [(2, True), (2, False)]


def test_a_call_lets_other_threads_run(own):
    f = own("@hot\ndef f(a, n):\n a[0] = 1\n for i in range(n):\n  a[1 + i % 2] += math.sin(a[i % 3])\n a[0] = 2").f
    state = np.zeros(3)
    f(state.copy(), 0)
    (thread := threading.Thread(target=f, args=(state, 10_000_000))).start()
    while not (seen := state[0]):
        time.sleep(0)
    thread.join()
    assert (seen, state[0]) == (1, 2)
