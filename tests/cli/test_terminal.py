"""Progress on a stream that is not a terminal."""

import threading

import pytest

from mcpde.cli import terminal


def test_a_long_run_logs_its_progress(monkeypatch):
    shown = threading.Event()
    monkeypatch.setattr(terminal, "FIRST_LINE_SECONDS", 0.001)
    monkeypatch.setattr(terminal, "MOST_LINE_SECONDS", 0.001)
    monkeypatch.setattr(terminal, "_note", lambda line: "about 25% done" in line and shown.set())
    with terminal.watching() as observer:
        observer.on_progress(0.25)
        assert shown.wait(60)


def test_a_short_run_logs_nothing(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "FIRST_LINE_SECONDS", 600)
    with terminal.watching() as observer:
        observer.on_progress(0.5)
    assert not capsys.readouterr().err


def test_ctrl_c_during_the_set_up_says_why_there_is_no_estimate(capsys):
    with pytest.raises(KeyboardInterrupt), terminal.watching():
        raise KeyboardInterrupt
    assert "interrupted during the set-up" in capsys.readouterr().err
