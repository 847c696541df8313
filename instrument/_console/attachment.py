"""What the console is attached to, and the hand-over from a running scan to its saved files."""

import time
import zlib
from pathlib import Path
from typing import Any

from .._errors import FileError
from .._formats import Override
from .._setup import Setup, load_setup
from .._storage.folder import live_address
from .._storage.scan_file import SCAN_NAME
from .._stream.access import read_key, split_address
from .._stream.feed import ENDED
from .image_copy import Scene
from .link import Mailbox, Worker
from .processes import Review, station_for
from .remote import Remote

_LOOK_INTERVAL = 0.3


def is_setup(target: Path) -> bool:
    return target.suffix.lower() == ".toml" and not target.is_dir()


class Desk:
    """Everything that the window shows, with no widget in it. ``advance`` keeps it up to date.

    ``shown`` is the folder or file whose image is in ``scene``. ``problem`` is for the operator to read, and
    ``failed`` says that it is why the target could not be opened.
    """

    def __init__(self, key_file: Path | None = None) -> None:
        self._key_file, self._key = key_file, read_key(key_file)
        self.mailbox = Mailbox()
        self.worker = Worker(self.mailbox)
        self.scene = Scene(self.mailbox, self._key)
        self.remote: Remote | None = None
        self.shown: Path | None = None
        self.setup_file: Path | None = None
        self.problem, self.failed, self.opening = "", False, False
        self._review_fault = ""
        self._live_fault = ""  # why the shown scan's own imaging failed
        self._told_fault = ""
        self._overrides: list[Override] = []
        self._reviews: list[Review] = []
        self._reviewing = self._running = self.wants_setup = False
        self._scan: object = None
        self._look_at = 0.0
        self._to_load: tuple[Setup, Path] | None = None

    @property
    def station(self) -> Remote | None:
        return self.remote if self.remote is not None and self.remote.is_station else None

    @property
    def can_refocus(self) -> bool:
        return self._reviewing

    @property
    def setting_up(self) -> bool:
        """Whether edits are meant for the next scan, not for the image."""
        return self.station is not None and (self.wants_setup or self.shown is None)

    @property
    def shows_own_scan(self) -> bool:
        """Whether the image is of the scan that ``remote`` is running, or ran last."""
        folder = self.remote and self.remote.status.get("folder")
        return isinstance(folder, str) and self.shown == Path(folder)

    @property
    def working_setup(self) -> Setup | None:
        """The set-up that edits start from."""
        if self.station is not None and self.setting_up:
            return self.station.setup
        return self.scene.layout.info.setup if self.scene.layout else None

    @property
    def pulser_by_hand(self) -> bool:
        """Whether the rig's pulser is one that only its operator can switch."""
        setup = self.station.setup if self.station else self.working_setup
        return bool(setup and setup.rig and setup.rig.pulser and setup.rig.pulser.by_hand)

    @property
    def imaging_fault(self) -> str:
        """Why the image of what is shown has stopped short. It stands until a later try has succeeded."""
        recovered = self._reviewing and self.scene.progress.get("state") == "saved"
        return self._review_fault or ("" if recovered else self._live_fault)

    def complain(self, problem: str) -> None:
        self.problem = problem

    def open(self, target: str | Path, overrides: list[Override] | None = None) -> None:
        """Attach to an address or a running scan's folder, load a set-up, or show a saved file."""
        self.problem, self.failed = "", False
        if str(target).startswith("tcp://"):
            self._attach(str(target))
        elif is_setup(Path(target)):
            self.opening = True
            self.worker.submit(lambda: self._prepare(Path(target), overrides or []), self._load, self._fail)
        elif self.remote is not None and self.remote.running:
            self.complain("a scan is running here, and its stop must stay in reach; open a second window")
        else:
            self._show(Path(target).absolute(), overrides or [])

    def refocus(self, changes: dict[str, Any]) -> None:
        """Focus the saved scan again with ``changes`` to its set-up. Its files stay as they are."""
        self.problem, self.failed = "", False
        self._live_fault = ""
        self._review([*self._overrides, ("the changes", changes)])

    def advance(self) -> None:
        """Call on every frame."""
        self.mailbox.deliver(0.012)
        if self.remote is not None:
            self.remote.advance()
            self._follow(self.remote)
        if (shown := self.shown) is not None and time.perf_counter() > self._look_at:
            self._look_at = time.perf_counter() + _LOOK_INTERVAL
            self.worker.submit(lambda: _look(shown), lambda at: self._found(shown, at), self._lose, "look")

    def close(self) -> None:
        self._end_review()
        for part in (self.worker, self.remote):
            if part is not None:
                part.close()
        for review in self._reviews:
            review.thread.join(5)

    def _fail(self, problem: str) -> None:
        self.problem, self.failed, self.opening = problem, True, False

    def _fail_review(self, problem: str) -> None:
        self._review_fault = problem
        self._fail(f"imaging failed: {problem}. No data is lost" if self.scene.layout else problem)

    def _attach(self, address: str) -> None:
        split_address(address, self._key)
        if self.remote is None or self.remote.link.address != address:
            if self.remote is not None:
                self.remote.close()
            self.remote, self._scan = Remote(self.mailbox, address, self._key, self.complain), None

    def _prepare(self, path: Path, overrides: list[Override]) -> tuple[Setup, Path, str]:
        setup, station = load_setup(path), self.station
        for _, changes in overrides:
            setup = setup.replace(changes)
        if station is not None and station.link.answering:
            return setup, path, station.link.address
        return setup, path, station_for(path, self._key_file)

    def _load(self, found: tuple[Setup, Path, str]) -> None:
        setup, path, address = found
        if self.remote is not None and self.remote.running:
            self._fail("a scan is running here; load the set-up once it has ended")
        elif self.station is not None and self.station.link.address == address:
            self.station.command("load", setup=setup.to_toml(), source=str(path))
            self.setup_file, self.opening, self.wants_setup = path, False, True
        else:
            self._attach(address)
            self._to_load = setup, path

    def _follow(self, remote: Remote) -> None:
        status = remote.status
        if self._to_load is not None and status:
            self.wants_setup = True
            (setup, self.setup_file), self._to_load, self.opening = self._to_load, None, False
            # A station that has this file already keeps what its operator has changed since.
            if remote.idle and not (
                status["connected"] and status["loaded"] == zlib.crc32(setup.to_toml().encode())
            ):
                remote.command("load", setup=setup.to_toml(), source=str(self.setup_file))
        if not status and remote.link.answering is False and not self.failed and not self._reviewing:
            self._fail(f"no answer from {remote.link.address}; is it running, and is the key the same?")
        if status.get("scan") is None:
            return
        was_running, self._running = self._running, status["state"] not in ENDED
        if status["scan"] != self._scan or (self._running and not was_running):
            self._scan = status["scan"]
            self.failed = False
            self._show(Path(status["folder"]), [])
        fault = status.get("imaging_fault") or ""
        if fault and fault != self._told_fault:
            self._live_fault = fault if self.shows_own_scan else ""
            self.complain(f"imaging failed: {fault}. The scan is stored all the same")
        self._told_fault = fault
        if status["imaging"] and remote.link.answering and not self._reviewing:
            # A service that listens on every interface knows itself only by its loopback address.
            address = f"{remote.link.address.rpartition(':')[0]}:{status['imaging'].rpartition(':')[2]}"
            if self.shows_own_scan and getattr(self.scene.link, "address", "") != address:
                self.scene.connect(address)

    def _show(self, target: Path, overrides: list[Override]) -> None:
        self._end_review()
        self.scene.clear()
        self._live_fault = ""
        self.shown, self._overrides, self._look_at, self.wants_setup = target, overrides, 0.0, False

    def _lose(self, problem: str) -> None:
        remote = self.remote
        if remote is None or not self.shows_own_scan:
            self.shown = None
            self._fail(problem)
        elif not (self.failed or remote.running or (remote.link.answering and remote.status["imaging"])):
            self._fail(f"the scan has ended, and its folder {self.shown} is not on this computer")

    def _found(self, target: Path, address: str | None) -> None:
        remote = self.remote
        if target is not self.shown:
            return
        if address is None:
            if not self._reviewing and not (remote and remote.running and _is_elsewhere(remote)):
                self._hand_over()
        elif remote is None or not (remote.running or remote.is_station):
            self._attach(address)
        elif address != remote.link.address and not self._reviewing:
            self._review([])

    def _hand_over(self) -> None:
        remote = self.remote
        if remote is not None and not remote.is_station:
            remote.close()
            self.remote = None
        self._review(self._overrides)

    def _review(self, overrides: list[Override]) -> None:
        assert self.shown is not None
        self._end_review()
        self._overrides, self._reviewing = overrides, True
        review = Review(
            self.mailbox, self.shown, overrides, self._key_file, self.scene.connect, self._fail_review
        )
        self._reviews = [*(old for old in self._reviews if old.thread.is_alive()), review]

    def _end_review(self) -> None:
        self._reviewing = False
        self._review_fault = ""
        self.scene.connect(None)
        for review in self._reviews:
            review.close()


def _is_elsewhere(remote: Remote) -> bool:
    """On a shared disk, the lock of another computer's process may not show."""
    return not remote.link.address.startswith(("tcp://127.", "tcp://localhost"))


def _look(target: Path) -> str | None:
    if not target.exists():
        raise FileError(f"{target}: does not exist")
    return live_address(target.parent if target.name == SCAN_NAME else target)
