"""What commands print: JSON lines for programs, and progress and plain sentences for people."""

import contextlib
import datetime
import functools
import inspect
import json
import os
import queue
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Annotated, Any

import typer

from .._errors import EchotankError, FileWarning, ScanStopped
from .._setup.units import tilts_in_words
from .._system.signals import interruptible

Command = Callable[..., None]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object per line.")]

_INTERRUPTED = 130
_PLAIN_INTERVAL = 2.0  # seconds between progress lines where there is no terminal to draw a bar on


class Output:
    """Prints events. A reader that has gone away never stops a scan."""

    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        self._bar: Any = None
        self._planned = self._first = 0
        self._began = self._printed = 0.0

    def __call__(self, event: dict[str, Any]) -> None:
        if self.as_json:
            self.say(json.dumps(event, default=str))
        elif (show := getattr(self, f"_show_{event['event']}", None)) is not None:
            show(event)

    @contextlib.contextmanager
    def in_background(self) -> Iterator[Callable[[dict[str, Any]], None]]:
        """Give a function that queues an event to print. A stalled reader never holds its caller up."""
        events: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()

        def work() -> None:
            while (event := events.get()) is not None:
                with contextlib.suppress(OSError):  # a progress bar, on a terminal that has been closed
                    self(event)

        printer = threading.Thread(target=work, name="echotank-output", daemon=True)
        printer.start()
        try:
            yield events.put
        finally:
            events.put(None)
            with interruptible():
                while printer.is_alive():
                    printer.join(0.1)

    def result(self, facts: dict[str, Any], text: str) -> None:
        """Print ``facts`` as JSON or ``text`` for people, whichever was asked for."""
        self.say(json.dumps(facts, default=str) if self.as_json else text)

    def warn(self, message: str) -> None:
        self({"event": "warning", "message": message})

    def say(self, text: str, *, problem: bool = False) -> None:
        stream = sys.stderr if problem else sys.stdout
        encoding = stream.encoding or "utf-8"
        try:
            print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
        except OSError:
            with contextlib.suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())

    def close(self) -> None:
        bar, self._bar = self._bar, None
        if bar is not None:
            with contextlib.suppress(OSError):
                bar.stop()

    def _show_stream(self, event: dict[str, Any]) -> None:
        self.say(f"Stream at {event['address']}")

    def _show_warning(self, event: dict[str, Any]) -> None:
        self.say(f"warning: {event['message']}", problem=True)

    def _show_start(self, event: dict[str, Any]) -> None:
        self.close()
        self._planned, self._first = event["lines_planned"], event["lines_stored"]
        self._began = self._printed = time.perf_counter()
        if sys.stdout.isatty():
            from rich import progress

            columns = (
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                "lines",
                progress.TimeRemainingColumn(),
            )
            self._bar = progress.Progress(*columns, "left", refresh_per_second=4, speed_estimate_period=600)
            self._bar.add_task("", total=self._planned, completed=self._first)
            self._bar.start()

    def _show_line(self, event: dict[str, Any]) -> None:
        done, now = event["index"] + 1, time.perf_counter()
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=done)
        elif now - self._printed > _PLAIN_INTERVAL or done == self._planned:
            left = (now - self._began) / (done - self._first) * (self._planned - done)
            self.say(f"{done} of {self._planned} lines, {datetime.timedelta(seconds=round(left))} left")
            self._printed = now

    def _show_image(self, event: dict[str, Any]) -> None:
        self.close()
        if surface := event.get("surface"):
            tilts = tilts_in_words(surface)
            self.say(f"Front wall: {surface['water_path'] * 1e3:.2f} mm of water, tilted {tilts}")
        found = f"indications: {event['indications']}"
        if "unfocused" in event:
            found = f"maps only, since {event['unfocused']}"
        self.say(f"Wrote {event['image']} and {event['picture']}; {found}")


def with_options(
    command: Command, provided: str, options: list[inspect.Parameter], wrapper: Command
) -> Command:
    """Make ``wrapper`` look like ``command`` with ``options`` in place of its parameter ``provided``."""
    kept = [each for name, each in inspect.signature(command).parameters.items() if name != provided]
    parameters = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in (*kept, *options)]
    functools.update_wrapper(wrapper, command, assigned=("__name__", "__doc__"), updated=())
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper


def reporting(command: Command) -> Command:
    """Give ``command`` its ``output`` and a --json flag, and turn its failures into one message."""

    def run(as_json: bool, **arguments: Any) -> None:
        output = Output(as_json)
        try:
            with contextlib.closing(output), _showing_guesses(output):
                command(output=output, **arguments)
        except (Exception, KeyboardInterrupt) as error:
            if os.environ.get("ECHOTANK_DEBUG") or isinstance(error, typer.Exit | typer.BadParameter):
                raise
            message = _explain(error)
            output({"event": "error", "message": message})
            output.say(f"error: {message}", problem=True)
            raise typer.Exit(
                _INTERRUPTED if isinstance(error, ScanStopped | KeyboardInterrupt) else 1
            ) from None

    flag = inspect.Parameter("as_json", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Json)
    return with_options(command, "output", [flag], run)


@contextlib.contextmanager
def _showing_guesses(output: Output) -> Iterator[None]:
    """Print a doubt about a file like any other warning."""
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if category is FileWarning:
            output.warn(str(message))
        else:
            usual(message, category, *place)

    with warnings.catch_warnings(action="default", category=FileWarning):
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def _explain(error: BaseException) -> str:
    from echotank.drivers import InstrumentError

    if isinstance(error, EchotankError | InstrumentError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, MemoryError):
        return "out of memory; ask for a smaller region or a coarser step"
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    return (
        f"unexpected {type(error).__name__}: {error}. Please report it; ECHOTANK_DEBUG=1 shows where it arose"
    )
