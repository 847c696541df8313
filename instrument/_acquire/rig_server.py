"""A rig kept connected for an operator, who drives it through the control socket."""

import threading
import time
import zlib
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from echotank import drivers

from .._checks import check_settings
from .._errors import EchotankError, ScanError, ScanStopped, SetupError, StreamError
from .._setup import Setup, edited, setup_from_text
from .._storage.scan_file import file_size
from .._stream.messages import Message
from .engine import Prepare, image_if_finished, plan_scan, resume_scan, start_scan
from .estimate import estimate_scan
from .reference import reference_traces, store_reference
from .resuming import on_loaded_rig, stored_setup
from .rig import Rig, rig_section
from .rig_requests import at_new_height, by_axis, move, virtual_part, wiring
from .safety import Refused, in_words, refusing
from .session import RunOptions, Session

Job = Callable[[], object]

_LIVE_INTERVAL = 0.05
_UNATTENDED = 5.0  # seconds without a viewer, after which an idle pulser is switched off
_SENT = "the change sent to the station"


class Station:
    """Runs one command at a time on the thread that calls ``run``. A stop interrupts any of them.

    Commands are answered as soon as they are accepted; the status shows how they went. ``jobs`` counts
    those that have ended, and ``fault`` holds the last one's failure. ``revision`` counts changes of the
    set-up, and ``loaded`` is the CRC-32 of the text that was last loaded.
    """

    def __init__(self, options: RunOptions, prepare: Prepare) -> None:
        self._prepare = prepare
        self._lock = threading.Lock()
        self._job: tuple[str, Job] | None = None
        self._jobs = self._revision = 0
        self._rig: Rig | None = None
        self._live = self._quitting = False
        self._settling = threading.Thread()
        commands: dict[str, tuple[str, Callable[[Message], Job]]] = {
            "load": ("connecting", self._load),
            "change": ("configuring", self._change),
            "live": ("configuring", self._set_live),
            "home": ("homing", lambda request: lambda: self.rig.scanner.home(again=True)),
            "jog": ("moving", self._jog),
            "goto": ("moving", self._goto),
            "reference": ("capturing", self._capture),
            "start": ("scanning", self._start),
            "resume": ("scanning", self._resume),
        }
        handlers = {name: self._accepting(*command) for name, command in commands.items()}
        self._session = Session(options, {**handlers, "setup": self._on_setup, "quit": self._on_quit})
        self._feed, self.address = self._session.feed, self._session.feed.address
        self._feed.update(activity="idle", jobs=0, revision=0, live=False, connected=False)
        self._feed.update(fault=None, loaded=None)

    @property
    def rig(self) -> Rig:
        if self._rig is None:
            raise ScanError("no rig is connected; load a set-up first")
        return self._rig

    def run(self, setup: Setup | None = None, *, linger: bool = True) -> None:
        """Serve until asked to quit. Without ``linger``, also end when idle with no viewer left."""
        with self._session:
            try:
                if setup is not None:
                    self._connect(setup)
                    self._describe_rig()
                while not self._quitting:
                    unattended = time.perf_counter() - self._feed.last_asked > _UNATTENDED
                    if unattended and not (linger or self._job or self._settling.is_alive()):
                        break
                    self._turn(unattended)
            finally:
                self._disconnect()
                if self._settling.is_alive():
                    self._settling.join()

    def quit(self) -> None:
        """Stop whatever is running, and make ``run`` return."""
        self._quitting = True
        self._session.cancel.set()

    def _turn(self, unattended: bool) -> None:
        if self._job is not None:
            self._attempt(self._job[1])
            with self._lock:
                self._job, self._jobs = None, self._jobs + 1
                self._feed.update(activity="idle", jobs=self._jobs)
        elif self._session.cancel.is_set() or (unattended and self._live):
            self._attempt(self._halt)
        elif self._live:
            self._attempt(self._show, describe=False)
        if self._job is None:
            self._session.cancel.wait(_LIVE_INTERVAL if self._live else 0.01)

    def _attempt(self, job: Job, *, describe: bool = True) -> None:
        """Run ``job``. A refusal changes nothing. After a failure or a stop the rig is made safe."""
        try:
            self._session.checkpoint()
            try:
                job()
            except Refused as refusal:
                self._feed.update(fault=str(refusal))
            if describe:
                self._describe_rig()
        except Exception as error:  # a driver of another package can raise anything
            problems = [] if isinstance(error, ScanStopped | drivers.Cancelled) else [in_words(error)]
            problems += self._rig.make_safe() if self._rig else []
            self._live = False
            self._session.cancel.clear()
            self._feed.update(live=False, **({"fault": "; ".join(problems)} if problems else {}))
            try:
                self._describe_rig()
            except Exception:
                self._feed.update(homed=False, position=None)

    def _halt(self) -> None:
        raise ScanStopped("stopped by the operator")

    def _show(self) -> None:
        rig = self.rig
        self._session.show_ascan(rig.front.acquire(), rig.channels, self._feed.status["position"])

    def _describe_rig(self) -> None:
        rig = self._rig
        if rig is None:
            self._feed.update(connected=False, live=False, homed=False, position=None, estimate=None)
            return
        try:
            info = plan_scan(rig)
            size = {"lines": info.lines_planned, "points": info.line_shape[0], "bytes": file_size(info)}
            estimate: dict[str, Any] = {"kind": info.kind, **asdict(estimate_scan(rig, info)), **size}
            estimate["warnings"] = [finding.message for finding in check_settings(info)]
        except EchotankError as error:
            estimate = {"problem": str(error)}
        self._feed.update(
            connected=True,
            live=self._live,
            revision=self._revision,
            homed=rig.scanner.homed,
            position=rig.scanner.position(),
            limits={axis: rig.scanner.allowed(axis) for axis in rig.scanner.info},
            instruments=rig.read_back(),
            estimate=estimate,
        )

    def _accepting(self, activity: str, prepare: Callable[[Message], Job]) -> Callable[[Message], Message]:
        def handle(request: Message) -> Message:
            with self._lock:
                if self._job is not None or self._session.cancel.is_set():
                    doing = self._job[0] if self._job else "stopping"
                    raise StreamError(f"the rig is busy {doing}; wait, or stop it first")
                job = prepare(request)
                self._feed.update(activity=activity, fault=None)
                self._job = (activity, job)
                return Message("accepted", {"job": self._jobs + 1})

        return handle

    def _connect(self, setup: Setup) -> None:
        self._disconnect()
        self._rig = Rig(setup, self._session.cancel, warn=self._session.warn)
        self._revision += 1

    def _disconnect(self) -> None:
        rig, self._rig, self._live = self._rig, None, False
        if rig is not None:
            rig.close()

    def _configure(self, setup: Setup) -> None:
        before = self.rig.setup
        try:
            self.rig.configure(setup)
        except Exception as error:
            stopped = self._session.cancel.is_set()
            if stopped:  # the stop comes first, but half a change must not stay
                self.rig.make_safe()
                self._session.cancel.clear()
            self.rig.configure(before)
            if isinstance(error, SetupError) and not stopped:
                raise Refused(f"{error}. The settings are as they were") from error
            raise
        self._revision += 1

    def _take(self, setup: Setup, *, afresh: bool) -> None:
        """Use ``setup``. The same instruments stay connected, so the axes keep their coordinates."""
        if afresh or self._rig is None or wiring(setup) != wiring(self._rig.setup):
            self._connect(setup)
        else:
            self._configure(setup)

    def _load(self, request: Message) -> Job:
        setup = setup_from_text(str(request["setup"]), str(request.fields.get("source", "the set-up")))
        simulated = any(part.simulated for part in rig_section(setup).connections().values())

        def load() -> None:
            self._take(setup, afresh=simulated)  # the virtual tank is built from the set-up
            self._feed.update(loaded=zlib.crc32(str(request["setup"]).encode()))

        return load

    def _change(self, request: Message) -> Job:
        setup = edited(self.rig.setup, dict(request["changes"]), str(request.fields.get("source", _SENT)))
        if wiring(setup) != wiring(self.rig.setup):
            raise StreamError("that changes which instruments are connected; load the set-up instead")
        return lambda: self._configure(at_new_height(self.rig.setup, setup))

    def _set_live(self, request: Message) -> Job:
        rig, on = self.rig, request["on"] is True

        def switch() -> None:
            rig.front.set_enabled(on)
            self._live = on

        return switch

    def _jog(self, request: Message) -> Job:
        rig, delta = self.rig, by_axis(request, "delta")
        return lambda: move("the jog", rig.scanner.jog, delta, rig)

    def _goto(self, request: Message) -> Job:
        rig, target = self.rig, by_axis(request, "position")
        return lambda: move("the move to the point", rig.scanner.go_to, target, rig)

    def _capture(self, request: Message) -> Job:
        rig, path = self.rig, Path(request["path"]).absolute()

        def capture() -> None:
            traces = reference_traces(rig)
            rig.front.set_enabled(self._live)
            with refusing():
                store_reference(path, rig, traces)
            self._configure(rig.setup.replace({"imaging": {"reference": str(path)}}))

        return capture

    def _start(self, request: Message) -> Job:
        rig, folder = self.rig, Path(request["folder"])
        return lambda: self._scan(
            lambda accepted: start_scan(rig, folder, self._session, self._prepare, accepted=accepted)
        )

    def _resume(self, request: Message) -> Job:
        folder, at_origin = Path(request["folder"]), request.fields.get("at_origin") is True
        setup = stored_setup(folder)

        def resume(accepted: Callable[[], None]) -> None:
            # This claims the folder before connecting, which would reset a rig that is still scanning.
            if image_if_finished(folder, self._session):
                return
            wanted = setup if self._rig is None else on_loaded_rig(setup, self._rig.setup)
            accepted()
            self._take(
                wanted, afresh=self._rig is None or virtual_part(wanted) != virtual_part(self._rig.setup)
            )
            resume_scan(self.rig, folder, self._session, at_origin=at_origin)

        return lambda: self._scan(resume)

    def _scan(self, scan: Callable[[Callable[[], None]], None]) -> None:
        """Run ``scan``, which calls its argument once nothing is left to refuse it for.

        Its imaging ends, and its folder is released, while the operator carries on.
        """
        begun = False

        def accepted() -> None:
            nonlocal begun
            begun = True
            if self._live:
                self.rig.front.set_enabled(False)
            self._live = False
            self._feed.update(live=False)

        while self._settling.is_alive():
            self._session.checkpoint(wait=0.02)
        try:
            with refusing(lambda: not begun):
                scan(accepted)
        finally:
            self._settling = threading.Thread(target=self._settle, name="echotank-settling", daemon=True)
            self._settling.start()

    def _settle(self) -> None:
        try:
            self._session.settle()
        except EchotankError as error:
            self._session.warn(str(error))

    def _on_setup(self, request: Message) -> Message:
        return Message("setup", {"setup": self.rig.setup.to_toml(), "revision": self._revision})

    def _on_quit(self, request: Message) -> None:
        with self._lock:
            if self._job is not None:
                raise StreamError(f"the rig is busy {self._job[0]}; stop it first")
            self.quit()
