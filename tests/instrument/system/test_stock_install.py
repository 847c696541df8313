"""A computer with nothing installed but echotank: no tornado, and on Linux few of the libraries of Qt."""

import asyncio
import os
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from echotank.instrument._stream.access import read_key, write_key
from echotank.instrument._stream.client import Client
from echotank.instrument._stream.feed import Feed
from echotank.instrument._system import display
from support.tank import run

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs the library loader of Linux")
ROOT = Path(__file__).parents[3]
LISTING = """\
libQt6Widgets.so.6:
\tlibEGL.so.1 => not found
\tlibGL.so.1 => /lib/libGL.so.1 (0x00007f00)
libqxcb.so:
\tlibxcb-icccm.so.4 => not found
\tlibxcb-cursor.so.0 => /lib/libxcb-cursor.so.0 (0x00007f00)
\tlibxkbcommon-x11.so.0 => not found
\tlibgthread-2.0.so.0 => not found
\tlibEGL.so.1 => not found
"""


def test_a_keyed_stream_needs_no_event_loop(tmp_path, monkeypatch):
    monkeypatch.delattr(asyncio, "new_event_loop")
    write_key(tmp_path / "key")
    key = read_key(tmp_path / "key")
    with closing(Feed({}, key=key)) as feed, Client(feed.address, key, timeout=30) as client:
        assert client.request("status")["state"] == "none"


def test_each_missing_library_is_named_once_with_its_package(monkeypatch):
    monkeypatch.setattr(display, "_linked", lambda files: LISTING)
    assert display.missing_libraries() == (
        "this computer lacks libEGL.so.1, libgthread-2.0.so.0, libxcb-icccm.so.4, libxkbcommon-x11.so.0; on "
        "Debian or Ubuntu, run `sudo apt install libegl1 libglib2.0-0 libxcb-icccm4 libxkbcommon-x11-0`"
    )


@linux
def test_a_window_that_cannot_open_names_what_the_loader_misses(qapp, tmp_path):
    (ldd := tmp_path / "ldd").write_text(
        '#!/bin/sh\ncase "$*" in *libqxcb.so*) echo "\tlibxcb-keysyms.so.1 => not found";; esac'
    )
    ldd.chmod(0o755)
    nowhere = {"DISPLAY": "", "QT_QPA_PLATFORM": "xcb", "PATH": str(tmp_path)}
    result = run("view", env=os.environ | nowhere)
    assert result.returncode == 1
    assert result.stderr.endswith("`sudo apt install libxcb-keysyms1`\n")
    assert "cursor" not in result.stderr


@linux
@pytest.mark.parametrize(
    ("no_skips", "status", "summary"), [("", 0, "1 passed, 2 skipped"), ("1", 1, "2 errors")]
)
def test_without_libegl_the_tests_of_the_window_skip_unless_that_is_forbidden(
    tmp_path, no_skips, status, summary
):
    (tmp_path / "libEGL.so.1").touch()  # found first, and cannot be loaded
    shutil.copy(ROOT / "tests" / "conftest.py", tmp_path)
    (tmp_path / "test_window.py").write_text("from PySide6 import QtWidgets")
    (tmp_path / "test_rest.py").write_text("def test_plain(): assert True\ndef test_bot(qtbot): assert False")
    changes = {
        "LD_LIBRARY_PATH": str(tmp_path),
        "PYTHONPATH": str(ROOT / "tests"),
        "ECHOTANK_NO_SKIPS": no_skips,
    }
    command = [sys.executable, "-m", "pytest", "-ra", "--continue-on-collection-errors"]
    result = subprocess.run(command, cwd=tmp_path, env=os.environ | changes, capture_output=True, text=True)
    assert (result.returncode, summary in result.stdout) == (status, True), result.stdout
    assert "Qt cannot be loaded" in result.stdout and "libEGL.so.1" in result.stdout
