"""Closing the terminal, and processes that must outlive it or end with their parent."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from typer.testing import CliRunner

from echotank.instrument import open_scan
from echotank.instrument._cli import app
from echotank.instrument._system import launch as _launch
from echotank.instrument._system import processes, windows
from echotank.instrument._system.signals import stopping_on_signals
from support import wire
from support.skips import ONLY_ON_WINDOWS
from support.tank import lab, small

CTRL_C, CLOSE, LOG_OFF, SHUT_DOWN = 0, 2, 5, 6
on_windows = pytest.mark.skipif(sys.platform != "win32", reason=ONLY_ON_WINDOWS)


@pytest.fixture
def handlers(monkeypatch):
    """The handlers that would be given to Windows."""
    given = []

    @contextlib.contextmanager
    def register(handle):
        given.append(handle)
        yield

    monkeypatch.setattr(windows, "console_handler", register)
    return given


@pytest.mark.parametrize("command", ["scan", "check"])
def test_the_handler_of_a_closing_terminal_returns_once_the_rig_is_safe(command, handlers, tmp_path):
    flags = ["--out", str(tmp_path), "--headless", "--no-imaging"] if command == "scan" else ["--move"]
    slow = small(simulation={"time_scale": 4})
    with lab(slow) as (tank, _, setup), ThreadPoolExecutor(1) as pool:

        def close():
            wire.until(lambda: tank.moving and (tank.pulser.on or command == "check"), every=0.002)
            return handlers[0](CLOSE), tank.moving, tank.pulser.on

        (tmp_path / "s.toml").write_text(setup.to_toml())
        closing = pool.submit(close)
        result = CliRunner().invoke(app, [command, str(tmp_path / "s.toml"), *flags])
        assert closing.result() == (True, False, False)
    assert result.exit_code == 130
    if command == "scan":
        open_scan(tmp_path).close()


@pytest.mark.parametrize(("event", "stops"), [(LOG_OFF, True), (SHUT_DOWN, True), (CTRL_C, False)])
def test_the_handler_takes_only_what_ends_the_process(handlers, event, stops):
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool, stopping_on_signals(stop.set):
        handled = pool.submit(handlers[0], event)
        wire.until(lambda: stop.is_set() or handled.done())
    assert handled.result() == stop.is_set() == stops


@on_windows
def test_windows_itself_calls_the_handler():
    import ctypes

    stop, kernel = threading.Event(), ctypes.WinDLL("kernel32")
    kernel.CreateThread.restype = ctypes.c_void_p
    with stopping_on_signals(stop.set):
        # This is how Windows delivers an event of the terminal.
        thread = ctypes.c_void_p(kernel.CreateThread(None, 0, kernel.CtrlRoutine, CLOSE, 0, None))
        assert stop.wait(30)
        assert kernel.WaitForSingleObject(thread, 100) != 0, "it waits for the rig"
    assert kernel.WaitForSingleObject(thread, 30_000) == 0


def test_signals_within_one_tick_of_the_clock_stop_once(monkeypatch):
    stops, now = [], time.perf_counter()
    monkeypatch.setattr(time, "monotonic", lambda: now)
    monkeypatch.setattr(threading.Thread, "start", threading.Thread.run)
    with stopping_on_signals(lambda: stops.append(1)):
        for _ in range(3):
            signal.raise_signal(signal.SIGINT)
    assert stops == [1]


@pytest.mark.parametrize("tied", [True, False])
def test_on_windows_a_launched_process_has_a_terminal_of_its_own(monkeypatch, tied):
    monkeypatch.setattr(windows, "IS_WINDOWS", True)
    monkeypatch.setattr(subprocess, "Popen", lambda command, **options: options)
    create_no_window = 0x08000000
    assert _launch.launch(["station"], tied=tied)["creationflags"] & create_no_window


def test_on_windows_the_parent_is_watched_without_a_read(monkeypatch):
    answers = [True, False]
    monkeypatch.setattr(windows, "IS_WINDOWS", True)
    monkeypatch.setattr(windows, "pipe_is_open", lambda descriptor: answers.pop(0))
    with monkeypatch.context() as patch:
        patch.delattr(os, "read")
        processes.wait_for_end_of_input()
    assert not answers


def test_a_tied_process_loads_numpy_gives_way_speaks_utf_8_and_ends_with_its_pipe(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    monkeypatch.delenv("PYTHONPATH")
    child = (
        "import time; from echotank.instrument._system import launch;"
        "from echotank.instrument._system import processes;"
        "launch.end_with_parent(); processes.give_way(); time.sleep(0.2); import numpy;"
        "print('\\u03a9', flush=True); time.sleep(200)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with processes.start_apart([sys.executable, "-c", child], own_session=False, **pipes) as process:
        assert process.stdout.readline() == "Ω\n"
        assert psutil.Process(process.pid).nice() != psutil.Process().nice()
        assert process.poll() is None
        process.stdin.close()
        assert process.wait(30) == 1
