"""What surrounds any source of lines: the stream, the operator's controls and the imaging process."""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

from numpy.typing import NDArray

from echotank.drivers import Cancelled

from .._errors import EchotankError, ScanError, ScanStopped, StreamError
from .._scan.channels import Channel
from .._scan.recording import Line, Recording
from .._storage.folder import serving
from .._stream.access import read_key, split_address
from .._stream.ascans import ascan_message
from .._stream.feed import Feed, line_message
from .._stream.messages import Message
from .._stream.server import ANY_PORT, Handler
from .._system.signals import interruptible
from .supervisor import ImagingSupervisor

Event = dict[str, Any]
R = TypeVar("R", bound=Recording)

_ASCAN_INTERVAL = 0.05
_RATE_WINDOW = 20  # lines


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """How a scan or replay is shown and reached.

    Attributes:
        on_event: Is called with each event, as ``--json`` prints it.
        stop: Setting it from any thread stops the run.
        listen: The stream's address, as tcp://HOST:PORT; by default a free port on loopback.
        key: The key file, which an address off loopback needs.
        imaging: Whether to start an imaging process.
        record: A folder for a transcript of the wire traffic.
        scheduler: The address of a Dask scheduler for the imaging process to use.
    """

    on_event: Callable[[Event], None] | None = None
    stop: threading.Event | None = None
    listen: str = ANY_PORT
    key: Path | None = None
    imaging: bool = True
    record: Path | None = None
    scheduler: str | None = None


class Session:
    """Serves one scan after another. Between ``claim`` and ``settle`` it owns the scan's folder."""

    def __init__(self, options: RunOptions, commands: Mapping[str, Handler] | None = None) -> None:
        self._options = options
        self.cancel = options.stop or threading.Event()
        self._paused = threading.Event()
        self._reporting = threading.Lock()
        self._held = ExitStack()
        self._warned: set[str] = set()
        self._folder: Path | None = None
        self._imaging: ImagingSupervisor | None = None
        self._ascan_at = self._idle = 0.0
        controls = {"pause": self._on_pause, "continue": self._on_continue, "stop": self._on_stop}
        key = read_key(options.key)
        self._host, _ = split_address(options.listen, key)
        self.feed = Feed({**controls, **(commands or {})}, options.listen, key)
        self.report({"event": "stream", "address": self.feed.address})

    def report(self, event: Event) -> None:
        if self._options.on_event is not None:
            with self._reporting:
                self._options.on_event(event)

    def warn(self, message: str) -> None:
        self._warned.add(message)
        self.feed.update(warning=message)
        self.report({"event": "warning", "message": message})

    def claim(self, folder: Path) -> None:
        """Take ``folder`` for the next scan, and tell viewers who open it where the stream is."""
        if folder != self._folder:
            self._held.enter_context(serving(folder, self.feed.address))
            self._folder = folder

    def keep(self, recording: R) -> R:
        """Keep ``recording`` open until everyone has read it."""
        self._held.enter_context(recording)
        return recording

    def stream(self, recording: Recording, stored: int, lines: Generator[Line, None, None]) -> None:
        """Publish ``lines``, which continue ``recording`` after its first ``stored``."""
        assert self._folder is not None, "claim a folder first"
        info, source = recording.info, recording.path
        place = {"folder": str(self._folder.absolute()), "source": source and str(source.absolute())}
        self.feed.begin(recording, stored, warning=None, imaging_fault=None, **place)
        try:
            if self._options.imaging:
                flags = {
                    "listen": f"tcp://{self._host}:0",
                    "key": self._options.key,
                    "scheduler": self._options.scheduler,
                }
                self._imaging = ImagingSupervisor(
                    self.feed.address, self._folder, flags, self._imaging_said, self._imaging_failed
                )
            self.report(
                {"event": "start", "lines_planned": info.lines_planned, "lines_stored": stored, **place}
            )
            times = deque([time.perf_counter() - self._idle], _RATE_WINDOW)
            with closing(lines):
                for line in lines:
                    times.append(time.perf_counter() - self._idle)
                    per_line = max(times[-1] - times[0], 1e-6) / (len(times) - 1)
                    left = per_line * (info.lines_planned - line.index - 1)
                    self.feed.send_line(line, rate=info.line_shape[0] / per_line, time_left=left)
                    self.report({"event": "line", "index": line.index})
        except BaseException as error:
            self._paused.clear()
            stopped = isinstance(error, ScanStopped | KeyboardInterrupt)
            self.feed.update(state="stopped" if stopped else "failed", fault=None if stopped else str(error))
            raise
        self._paused.clear()
        self.feed.update(state="finished")

    @property
    def paused(self) -> bool:
        """Whether the next ``checkpoint`` will wait."""
        return self._paused.is_set()

    def checkpoint(self, wait: float = 0.0) -> None:
        """Call between steps of a scan: waits out a pause and ``wait`` seconds, and raises after a stop."""
        if self._paused.is_set():
            began = time.perf_counter()
            self.feed.update(state="paused")
            while self._paused.is_set() and not self.cancel.wait(0.02):
                pass
            self._idle += time.perf_counter() - began
            self.feed.update(state="scanning")
        if self.cancel.wait(wait) if wait > 0 else self.cancel.is_set():
            raise ScanStopped("stopped by the operator")

    def show_ascan(
        self, samples: Sequence[NDArray[Any]], channels: Sequence[Channel], position: Mapping[str, float]
    ) -> None:
        """Publish the ``samples`` of each channel for viewers, unless some have just been."""
        if time.perf_counter() - self._ascan_at >= _ASCAN_INTERVAL:
            self._ascan_at = time.perf_counter()
            self.feed.publish(ascan_message(samples, channels, position))

    def show_traces(self, first: int, part: Line) -> None:
        """Publish a piece of the line in progress, as a preview."""
        self.feed.publish(line_message(part, "traces", first=first, scan=self.feed.status["scan"]))

    def settle(self) -> None:
        """Let imaging and other readers finish, then give up the folder. Raises if imaging failed."""
        imaging, self._imaging, self._folder = self._imaging, None, None
        with self._held, interruptible():
            try:
                failure = imaging and imaging.wait()
            except KeyboardInterrupt:
                lost = "imaging was interrupted. No data is lost; `echotank image` makes the image"
                raise ScanStopped(lost) from None
            finally:
                self.feed.update(imaging=None)
            self.feed.release()
        if failure:
            raise ScanError(f"imaging failed: {failure}. No data is lost; `echotank image` can try again")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            self.settle()
        except EchotankError as imaging_error:
            if error is None:
                raise
            self.report({"event": "warning", "message": str(imaging_error)})
        finally:
            self.feed.close()
        if isinstance(error, Cancelled):
            raise ScanStopped("stopped while the rig was being made ready; no line was taken") from error

    def _imaging_said(self, event: Event) -> None:
        """Imaging repeats the checks that came before the scan, for its file. They are printed once."""
        if event.get("event") != "warning" or event["message"] not in self._warned:
            self.report(event)

    def _imaging_failed(self, cause: str) -> None:
        self.feed.update(imaging_fault=cause)
        self.report({"event": "warning", "message": f"imaging has stopped: {cause}"})

    def _on_pause(self, request: Message) -> None:
        if self.feed.status["state"] not in ("scanning", "paused"):
            raise StreamError("there is no running scan to pause")
        self._paused.set()

    def _on_continue(self, request: Message) -> None:
        self._paused.clear()

    def _on_stop(self, request: Message) -> None:
        self.cancel.set()
