"""The acquisition process as the console sees it: a station, or a scan that runs by itself."""

from collections.abc import Sequence
from typing import Any

from .._setup import Setup, setup_from_text
from .._stream.access import Key
from .._stream.messages import Message
from .link import Failed, Link, Mailbox
from .processes import merged

_TYPED = "the value entered in the window"


class Remote:
    """Holds the last ``status``, live ``ascan`` and ``setup``, and sends the operator's commands.

    A stop has a connection of its own, so it never queues behind anything. ``edits`` counts the times that
    controls should show the set-up afresh: when it has changed, and when a change was refused.
    ``channel`` names the one that the operator has chosen to watch and set; until then it is the first.
    """

    def __init__(self, mailbox: Mailbox, address: str, key: Key | None, complain: Failed) -> None:
        self._complain = complain
        self.status: dict[str, Any] = {}
        self.requests: list[str] = []
        self.ascan: Message | None = None
        self.channel = ""
        self.setup: Setup | None = None
        self.position: dict[str, float] | None = None
        self.edits = 0
        self._revision: object = None
        self._fetching = self._sending = False
        self._awaited = 0  # the number of the last job that this console began
        self._changes: dict[str, Any] = {}
        self._next: tuple[str, dict[str, Any]] | None = None
        self._changing = False
        self.link, self._stopper = Link(mailbox, address, key), Link(mailbox, address, key, timeout=2.0)
        self.link.listen(["status", "ascan"], self._heard)
        self._stopper.ask("hello")

    @property
    def is_station(self) -> bool:
        return "start" in self.requests

    @property
    def axes(self) -> list[str]:
        """The names of the rig's axes. An array may have none."""
        return self.setup.rig.axis_names() if self.setup and self.setup.rig else []

    @property
    def running(self) -> bool:
        """Whether a scan is under way, paused or not."""
        return bool(self.link.answering) and self.status.get("state") in ("scanning", "paused")

    @property
    def idle(self) -> bool:
        """Whether a station would take a command now."""
        done = self.status.get("activity") == "idle" and self.status["jobs"] >= self._awaited
        return bool(self.link.answering) and done and not self._sending

    @property
    def ready(self) -> bool:
        """Whether the rig is connected and free, or busy only with a change of settings."""
        free = self.idle or (self._changing and self._next is None and bool(self.link.answering))
        return free and bool(self.status.get("connected"))

    @property
    def in_step(self) -> bool:
        """Whether ``setup`` holds every change made here."""
        waiting = self._changes or self._changing or self._fetching
        return not waiting and self._revision == self.status.get("revision")

    def choose_channel(self, name: str) -> None:
        self.channel = name

    def channel_among(self, names: Sequence[str]) -> int:
        """The place in ``names`` of the chosen channel."""
        return names.index(self.channel) if self.channel in names else 0

    def command(self, topic: str, **fields: Any) -> None:
        """Have the station do something. It waits for changed settings, and for nothing else."""
        self._complain("")
        if self._changing or (self._changes and self.idle):
            self._next = (topic, fields)
        else:
            self._send(topic, fields)

    def change(self, changes: dict[str, Any]) -> None:
        """Change the set-up as soon as the station is free."""
        self._complain("")
        self._changes = merged(self._changes, changes)

    def pause(self, paused: bool) -> None:
        self.link.ask("pause" if paused else "continue", lambda reply: None, self._complain)

    def stop(self) -> None:
        """Stop at once. A command still on its way is followed by a second stop."""
        self._stopper.ask("stop", lambda reply: None, self._unconfirmed)
        self._next = None
        if self._sending:
            self.link.forget()
            self._fetching = False
            self.link.ask("stop", self._refused, self._refused)

    def advance(self) -> None:
        """Call on every frame."""
        if self.idle:
            if self._changing:
                self._changing, self._revision = False, None
                if self.status["fault"]:
                    self._next = None  # it was meant for settings that were refused
            if self._changes and self.status["connected"]:
                changes, self._changes, self._changing = self._changes, {}, True
                self._send("change", {"changes": changes, "source": _TYPED})
            elif self._next is not None:
                command, self._next = self._next, None
                self._send(*command)
        wanted = self.status.get("connected") and self._revision != self.status["revision"]
        if wanted and not (self._fetching or self._changing):
            self._fetching = True
            self.link.submit(self._read_setup, self._take_setup, self._miss_setup)

    def close(self) -> None:
        self.link.close()
        self._stopper.submit(self._stopper.close)  # after any stop that is still to be sent

    def _send(self, topic: str, fields: dict[str, Any]) -> None:
        def accepted(reply: Message) -> None:
            self._sending, self._awaited = False, reply["job"]

        def refused(problem: str) -> None:
            self._refused(problem)
            self._complain(problem)

        self._sending = True
        self.link.ask(topic, accepted, refused, **fields)

    def _refused(self, why: object) -> None:
        self._sending, self._next, self._revision = False, None, None

    def _unconfirmed(self, problem: str) -> None:
        self._complain(f"THE STOP WAS NOT CONFIRMED; use the rig's own emergency stop. Cause: {problem}")

    def _read_setup(self) -> tuple[Setup, int]:
        reply = self.link.request("setup")
        return setup_from_text(reply["setup"], "the set-up"), reply["revision"]

    def _take_setup(self, found: tuple[Setup, int]) -> None:
        (self.setup, self._revision), self._fetching = found, False
        self.edits += 1

    def _miss_setup(self, problem: str) -> None:
        self._fetching, self._revision = False, self.status.get("revision")

    def _heard(self, message: Message) -> None:
        if message.topic == "hello":
            self.requests, self._awaited, self._revision = message["requests"], 0, None
        elif message.topic == "ascan":
            self.ascan, self.position = message, message["position"] or self.position
        elif message.topic == "status":
            if message.fields.get("fault") not in (None, self.status.get("fault")):
                self._complain(message["fault"])
            self.status = message.fields
            if self.status.get("activity") == "idle":
                self.position = self.status.get("position")
