"""Starting other echotank processes."""

import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from typing import IO

from .processes import start_apart, wait_for_end_of_input


def launch(arguments: Sequence[str], *, tied: bool, log: IO[bytes] | None = None) -> "subprocess.Popen[str]":
    """Run an echotank command out of reach of this terminal: of its Ctrl-C, and of its closing.

    A ``tied`` process writes to a pipe and, through ``end_with_parent``, ends when this one does. Any other
    lives on by itself, and is silent but for its ``log``.
    """
    link = subprocess.PIPE if tied else subprocess.DEVNULL
    command = [sys.executable, "-P", "-m", "echotank.instrument._cli", *arguments]
    return start_apart(command, stdin=link, stdout=log or link, own_session=not tied)


def open_window(arguments: Sequence[str], warn: Callable[[str], object]) -> None:
    """Run ``echotank view`` on its own. If it fails while this process lives, ``warn`` is told why."""

    def watch(log: IO[bytes], process: "subprocess.Popen[str]") -> None:
        with log:
            if status := process.wait():
                log.seek(0)
                said = log.read().decode("utf-8", "replace").splitlines()
                errors = [text.removeprefix("error: ") for text in said if text.startswith("error: ")]
                cause = errors[-1] if errors else f"the window has ended with status {status}"
                warn(f"{cause}. The scan goes on without it")

    try:
        log = tempfile.TemporaryFile()  # noqa: SIM115 - not a pipe, since the window outlives its reader
        process = launch(["view", *arguments], tied=False, log=log)
    except OSError as error:
        warn(f"the window cannot be opened ({error}). The scan goes on without it")
    else:
        threading.Thread(target=watch, args=(log, process), name="echotank-window", daemon=True).start()


def end_with_parent() -> None:
    """Exit as soon as the process that launched this one is gone, however it went."""

    def watch() -> None:
        wait_for_end_of_input()
        os._exit(1)

    threading.Thread(target=watch, name="echotank-lifeline", daemon=True).start()
