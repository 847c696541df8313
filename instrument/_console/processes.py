"""The processes that a console starts: one to read saved files, and a station for the rig."""

import contextlib
import hashlib
import json
import shutil
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

import tomlkit
from PySide6.QtCore import QStandardPaths

from .._errors import StreamError
from .._formats import Override
from .._storage.folder import live_address
from .._system.disk import scratch_folder
from .._system.files import is_owned, owning
from .._system.launch import launch
from .link import Failed, Mailbox

_SCRATCH = "echotank-view-"
_STATION_START = 60.0


class Review:
    """Runs ``echotank serve`` on a saved scan or image, tied to this process, in a scratch folder."""

    def __init__(
        self,
        mailbox: Mailbox,
        target: Path,
        overrides: list[Override],
        key: Path | None,
        started: Callable[[str], object],
        failed: Failed,
    ) -> None:
        self._mailbox, self._started, self._failed = mailbox, started, failed
        self._ending, self._lock = threading.Event(), threading.Lock()
        self._kill: Callable[[], None] = lambda: None
        self.thread = threading.Thread(target=self._run, args=(target, overrides, key), daemon=True)
        self.thread.start()

    def close(self) -> None:
        """End the process. ``thread`` ends once the scratch folder is gone."""
        with self._lock:
            self._ending.set()
            self._kill()

    def _post(self, call: Callable[[str], object], text: str) -> None:
        self._mailbox.post(lambda: self._ending.is_set() or call(text))

    def _run(self, target: Path, overrides: list[Override], key: Path | None) -> None:
        try:
            _sweep()
            with scratch_folder(_SCRATCH) as scratch, owning(scratch / "owner"):
                arguments = ["serve", str(target.absolute()), f"--out={scratch}", "--json", "--child"]
                arguments += [f"--key={key}"] if key else []
                if overrides:
                    changes = Path(scratch, "changes.toml")
                    changes.write_text(tomlkit.dumps(merged(*(each for _, each in overrides))), "utf-8")
                    arguments.append(f"--setup={changes}")
                problem = self._serve(arguments).replace(
                    str(Path(scratch, "changes.toml")), " or ".join(dict(overrides))
                )
        except OSError as error:
            problem = f"{target}: the process that reads it cannot be started: {error}"
        self._post(self._failed, problem)

    def _serve(self, arguments: list[str]) -> str:
        """Run the process to its end, and say why it ended."""
        with self._lock:
            if self._ending.is_set():
                return ""
            process = launch(arguments, tied=True)
            self._kill = process.kill
        problem = f"{arguments[1]}: the process that reads it has ended; is memory short? Open it again"
        with process:
            for text in process.stdout or ():
                with contextlib.suppress(ValueError, TypeError, KeyError):
                    event = json.loads(text)
                    if event["event"] == "stream":
                        self._post(self._started, event["address"])
                    elif event["event"] == "error":
                        problem = event["message"]
        return problem


def _sweep() -> None:
    """Remove the scratch folders of consoles that were killed."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_SCRATCH}*"):
        with contextlib.suppress(OSError):
            owner = folder / "owner"
            if not folder.is_symlink() and time.time() - folder.stat().st_mtime > 60 and not is_owned(owner):
                shutil.rmtree(folder)


def station_for(setup: Path, key: Path | None) -> str:
    """The address of the station for a set-up file: the one that is running already, or else a new one."""
    cache = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericCacheLocation)
    folder = Path(cache, "echotank", "stations", hashlib.sha256(bytes(setup.resolve())).hexdigest()[:16])
    if (address := live_address(folder)) is not None:
        return address
    folder.mkdir(parents=True, exist_ok=True)
    process = launch(["station", f"--address-in={folder}", *([f"--key={key}"] if key else [])], tied=False)
    threading.Thread(target=process.wait, daemon=True).start()
    deadline = time.perf_counter() + _STATION_START
    while (address := live_address(folder)) is None:
        if process.returncode is not None or time.perf_counter() > deadline:
            process.kill()
            raise StreamError(f"the station did not start; `echotank station {setup}` shows why")
        time.sleep(0.05)
    return address


def merged(*changes: object) -> dict[str, object]:
    """Changes to a set-up, one after another, as one."""
    result: dict[str, object] = {}
    for tables in changes:
        for name, value in tables.items() if isinstance(tables, dict) else ():
            result[name] = merged(result.get(name), value) if isinstance(value, dict) else value
    return result
