"""Keeps an imaging process running for one scan."""

import contextlib
import json
import subprocess
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .._storage.folder import IMAGE_NAME
from .._system.files import partial_name
from .._system.launch import launch
from .safety import in_words

_MOST_STARTS = 20


class ImagingSupervisor:
    """Starts ``echotank serve``, passes its events on, and starts it again if it is killed.

    ``failed`` is told at once why there will be no image.
    """

    def __init__(
        self,
        address: str,
        folder: Path,
        flags: Mapping[str, object],
        report: Callable[[dict[str, Any]], None],
        failed: Callable[[str], None],
    ) -> None:
        self._address = address
        self._failed = failed
        self._arguments = ["serve", address, f"--out={folder}", "--json", "--child"]
        self._arguments += [f"--{name}={value}" for name, value in flags.items() if value is not None]
        self._report, self._unfinished = report, partial_name(folder / IMAGE_NAME)
        self._lock = threading.Lock()
        self._process: subprocess.Popen[str] | None = None
        self._abandoned = False
        self._failure: str | None = None
        self._ended = threading.Event()
        threading.Thread(target=self._supervise, name="echotank-supervisor", daemon=True).start()

    def wait(self) -> str | None:
        """Return once the image is saved, or else why it is not. An interruption ends the imaging process."""
        try:
            while not self._ended.wait(0.1):
                pass
        except BaseException:
            with self._lock:
                self._abandoned = True
            if self._process is not None:
                self._process.kill()
                self._process.wait()
                with contextlib.suppress(OSError):
                    self._unfinished.unlink()
            raise
        return self._failure

    def _supervise(self) -> None:
        try:
            for _ in range(_MOST_STARTS):
                if not self._run_once():
                    return
                self._report(
                    {"event": "warning", "message": "the imaging process was killed; starting it again"}
                )
            self._failure = f"its process was killed {_MOST_STARTS} times; is memory short?"
        except OSError as error:
            self._failure = f"its process cannot be started: {error}"
        except Exception as error:
            self._failure = f"its process cannot be followed: {in_words(error)}"
        finally:
            try:
                if self._failure is not None:
                    self._failed(self._failure)
            finally:
                self._ended.set()

    def _run_once(self) -> bool:
        """Run one imaging process to its end, and say whether another is needed."""
        with self._lock:
            if self._abandoned:
                return False
            process = self._process = launch(self._arguments, tied=True)
        self._report({"event": "imaging", "pid": process.pid})
        last_words = ""
        with process:
            for text in process.stdout or ():
                try:
                    event = dict(json.loads(text))
                except (ValueError, TypeError):
                    last_words = text.strip() or last_words
                    continue
                if event.get("event") == "error":
                    self._failure = event["message"].removeprefix(f"{self._address}: ")
                elif event.get("event") != "stream":
                    self._report(event)
            process.wait()
        if process.returncode == 1 and last_words:
            self._failure = self._failure or last_words
        return process.returncode != 0 and self._failure is None and not self._abandoned
