"""The gates being edited, and where they go: into the set-up before a scan, else to the imaging service."""

import time
from collections.abc import Sequence
from typing import Any

from .._errors import SetupError
from .._setup import Setup, setup_from_tables, tables_of
from .._setup.channels import channels_of
from .._stream.messages import Message
from .attachment import Desk
from .widgets import Watch

_HOLD = 3.0  # seconds for which an edit is shown, though its echo has not come back yet


class Gating:
    """``current`` holds just the gates and time gain. ``version`` counts reasons to show them afresh."""

    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self.current = Setup()
        self.version = self.selected = 0
        self._source = Watch()
        self._theirs: dict[str, Any] | None = None
        self._hold_until, self._touched = 0.0, False

    @property
    def editable(self) -> bool:
        desk = self._desk
        return desk.working_setup is not None and (desk.setting_up or not desk.scene.is_stack)

    @property
    def edited(self) -> bool:
        """Whether these are other gates than the set-up has, or than imaging chose for one with none."""
        setup = self._desk.working_setup if self.editable else None
        return setup is not None and _tables(setup) != self.tables and (bool(setup.gates) or self._touched)

    @property
    def channels(self) -> list[str]:
        """The names of the channels that a gate can be on."""
        layout, setup = self._desk.scene.layout, self._desk.working_setup
        if layout is not None and not self._desk.setting_up:
            return [channel.name for channel in layout.info.channels]
        return [channel.name for channel in channels_of(setup.channels if setup else ())]

    @property
    def gates(self) -> list[dict[str, Any]]:
        """The gates as tables of a set-up file, free to change."""
        return [tables_of(gate) for gate in self.current.gates]

    @property
    def tables(self) -> dict[str, Any]:
        return _tables(self.current)

    def refresh(self) -> None:
        desk, layout = self._desk, self._desk.scene.layout
        if desk.setting_up and (station := desk.station) is not None:
            if station.in_step and station.setup is not None and self._source(station, station.edits):
                self._theirs, self._hold_until = _tables(station.setup), 0.0
        elif self._source(layout):
            self._theirs = {"gates": layout.gates, "time_gain": layout.time_gain} if layout else {}
        if self._theirs is not None and (
            self._theirs == self.tables or time.perf_counter() > self._hold_until
        ):
            self._use(setup_from_tables(self._theirs, "the gates"))
            self._theirs = None

    def edit(self, **changes: Any) -> None:
        """Replace ``gates`` or ``time_gain``, unless that would be wrong; then the operator is told."""
        desk, station = self._desk, self._desk.station
        try:
            self._use(setup_from_tables(self.tables | changes, "the gates"))
        except SetupError as error:
            self._use(self.current)
            desk.complain(str(error))
            return
        self._touched = True
        if not desk.setting_up:
            self._hold_until = time.perf_counter() + _HOLD
            desk.scene.send("gates", self.tables, self._taken, self._refused)
        if station is not None and (desk.setting_up or desk.shows_own_scan):
            station.change(self.tables)

    def edit_gate(self, number: int, **changes: Any) -> None:
        """Change keys of one gate. Its followers keep following it under a new name."""
        gates = self.gates
        old = gates[number]["name"]
        gates[number] = {key: value for key, value in (gates[number] | changes).items() if value is not None}
        self.selected = number
        self.edit(gates=_redirected(gates, old, gates[number]["name"]))

    def _use(self, setup: Setup) -> None:
        self.current, self.version = setup, self.version + 1
        self.selected = max(min(self.selected, len(setup.gates) - 1), 0)

    def _taken(self, reply: Message) -> None:
        if not reply["kept"]:
            self._desk.complain(
                "the gates are used, but not kept: the folder is read-only, or its gates.toml holds more"
            )

    def _refused(self, problem: str) -> None:
        self._hold_until = 0.0
        self._source.reset()
        self._desk.complain(problem)


def _tables(setup: Setup) -> dict[str, Any]:
    gain = setup.time_gain and {
        **tables_of(setup.time_gain),
        "from_interface": setup.time_gain.from_interface,
    }
    return {"gates": [tables_of(gate) for gate in setup.gates], "time_gain": gain}


def _redirected(gates: Sequence[dict[str, Any]], old: str, new: str) -> list[dict[str, Any]]:
    return [gate | {"follow": new} if gate.get("follow") == old else gate for gate in gates]
