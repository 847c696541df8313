"""Qt is imported inside the fixtures, so that the tests can skip where it does not load."""

import gc

import pytest


@pytest.fixture
def console(qapp, qtbot, tmp_path, monkeypatch):
    """A function that opens a window on a target. Stations and scratch files stay in the test's folder."""
    from echotank.instrument._console.attachment import Desk
    from echotank.instrument._console.main_window import Window
    from echotank.instrument._console.widgets import apply_theme
    from support.screen import handle_events

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    apply_theme(qapp)

    def open_window(target=None, key=None):
        desk = Desk(key)
        if target is not None:
            desk.open(target)
        window = Window(desk, tmp_path)
        qtbot.addWidget(window)
        window.show()
        return window

    yield open_window
    handle_events()
    gc.collect()  # else a later test's thread could be the one to destroy Qt's objects


@pytest.fixture
def until():
    from support.screen import wait_until

    return wait_until


@pytest.fixture
def do(until):
    """A function that presses a button of a window with a station, and waits until the rig has obeyed."""
    from support.screen import press

    def obey(window, button):
        station = window.desk.station
        until(lambda: station.idle and station.in_step)
        press(button)
        until(lambda: station.idle and station.in_step)
        window.refresh()
        assert window.desk.problem == ""

    return obey
