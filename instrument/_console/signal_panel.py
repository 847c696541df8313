"""The settings of the instruments that fire and record, beside what they really use."""

import itertools
from functools import partial
from pathlib import Path
from typing import Any

from PySide6 import QtWidgets

from .._setup import tables_of
from .._setup.channels import OWN_SETTINGS
from .._setup.processing import FRONT_WALL, NO_REFERENCE
from .._setup.units import format_quantity
from .remote import Remote
from .widgets import Choice, Quantity, Watch, column, form, heading, label, remark, trigger

# Each setting's name, unit shown, unit inside, limits, decimals and step, by instrument and key.
_SETTINGS: dict[str, dict[str, tuple[str, str, str, tuple[float, float], int, float]]] = {
    "pulser": {
        "gain": ("Gain", "dB", "dB", (-200, 200), 1, 1),
        "high_pass": ("High pass", "MHz", "Hz", (0, 1e4), 2, 0.5),
        "low_pass": ("Low pass", "MHz", "Hz", (0, 1e4), 2, 2.5),
        "damping": ("Damping", "ohm", "ohm", (1, 1e5), 0, 10),
        "voltage": ("Voltage", "V", "V", (0, 2000), 0, 25),
        "energy": ("Energy", "", "", (0, 99), 0, 1),
        "prf": ("Pulse rate", "Hz", "Hz", (1, 1e6), 0, 100),
    },
    "digitizer": {
        "delay": ("Delay", "us", "s", (-1e6, 1e6), 2, 1),
        "duration": ("Range", "us", "s", (0.01, 1e6), 2, 1),
        "rate": ("Sampling", "MHz", "Hz", (0.01, 1e5), 2, 5),
        "range": ("Full scale", "V", "V", (0.001, 1e3), 3, 0.1),
        "averages": ("Averages", "", "", (1, 65536), 0, 1),
    },
}
_SETTINGS["array"] = {
    **{key: _SETTINGS["pulser"][key] for key in ("gain", "high_pass", "low_pass", "voltage")},
    "pulse_width": ("Pulse width", "ns", "s", (1, 1e6), 0, 10),
    "prf": _SETTINGS["pulser"]["prf"],
    **{key: _SETTINGS["digitizer"][key] for key in ("delay", "duration", "rate", "averages")},
}
_TITLES = {"pulser": "Pulser-receiver", "digitizer": "Digitizer", "array": "Array system"}
# The live button's text when off and when on, by whether the pulser is set by hand.
_SWITCH = {
    False: ("Switch the pulser on", "The pulser is on: switch it off"),
    True: ("Show the live A-scan", "Freeze the A-scan"),
}


class SignalPanel(QtWidgets.QWidget):
    def __init__(self, station: Remote, folder: Path) -> None:
        super().__init__()
        self._station, self._folder = station, folder
        self.fields: dict[str, Quantity] = {}
        self._used: dict[str, QtWidgets.QLabel] = {}
        self.live = trigger(_SWITCH[False][0], self._switch)
        self.live.setCheckable(True)
        self.live.setFixedHeight(self.live.sizeHint().height())
        self.live.setStyleSheet("QPushButton:checked { background: #2e7d32 }")
        self.by_hand = remark(wrap=True)
        self.by_hand.setText(
            "The pulser is set, and switched on and off, by hand. Type its settings here for the record."
        )
        self.by_hand.hide()
        self._settings = QtWidgets.QWidget()
        self.channel = Choice()
        self._channels: list[dict[str, Any]] = []  # as tables of a set-up, with the edits on their way
        self.reference = Choice(chosen=lambda name: self._choose_reference())
        self.capture = trigger(
            "Capture here", self._capture, "Record the echo of a flat wall under the probe"
        )
        reference = (heading("Reference echo"), form(("Correlate with", self.reference)), self.capture)
        # The buttons that fire come before everything whose height depends on the rig.
        self._column = column(self, self.live, *reference, self.by_hand, self._settings, None, margin=8)
        self._shown, self._fitted = Watch(), Watch()

    def refresh(self) -> None:
        station, setup = self._station, self._station.setup
        self.setEnabled(station.ready)
        self.live.setChecked(on := bool(station.status.get("live")))
        if setup is None or setup.rig is None:
            return
        roles = {role: part.by_hand for role in _SETTINGS if (part := getattr(setup.rig, role))}
        names = [channel.name for channel in setup.channels]
        if self._fitted(roles, names):
            self._lay_out(roles, names)
        self.by_hand.setVisible(by_hand := any(roles.values()))
        self.live.setText(_SWITCH[by_hand][on])
        if not station.in_step or not self._shown(station.edits, station.channel):
            return
        self._channels = [tables_of(channel) for channel in setup.channels]
        for role in roles:
            told = station.status["instruments"][role]
            used, given = told["settings"], dict(getattr(setup.rig, role))
            if role == "digitizer" and names:
                chosen = setup.channels[station.channel_among(names)]
                self.channel.offer(names, chosen.name)
                used = told["channels"][chosen.name]
                given |= {key: value for key, value in chosen if key in OWN_SETTINGS and value is not None}
            for key, (_, _, base, *_) in _SETTINGS[role].items():
                self.fields[key].present(given[key])
                self._used[key].setText(_read_back(used, key, base))
        file = setup.imaging.reference_file
        names = [NO_REFERENCE, FRONT_WALL, *([Path(file).name] if file else [])]
        self.reference.offer(names, names[-1] if file else setup.imaging.reference)

    def _lay_out(self, roles: dict[str, bool], channels: list[str]) -> None:
        """Make the fields for the instruments in ``roles``, which says of each if it is set by hand."""
        self.fields, self._used = {}, {}
        self.channel = Choice()
        grid = QtWidgets.QGridLayout(made := QtWidgets.QWidget())
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(3)
        grid.setColumnMinimumWidth(2, 72)
        for role, by_hand in roles.items():
            grid.addWidget(heading(_TITLES[role]), top := grid.rowCount(), 0, 1, 2)
            grid.addWidget(heading("As typed" if by_hand else "In use"), top, 2)
            if role == "digitizer" and len(channels) > 1:
                self.channel = Choice(chosen=self._station.choose_channel)
                self.channel.setToolTip("Delay, range and full scale are this channel's own")
                grid.addWidget(label("Channel"), top := grid.rowCount(), 0)
                grid.addWidget(self.channel, top, 1, 1, 2)
            for key, (name, unit, base, limits, decimals, step) in _SETTINGS[role].items():
                nothing = "none" if key.endswith("_pass") else ""
                edited = partial(self._edited, role, key)
                box = Quantity(unit, base, limits, edited, decimals=decimals, step=step, nothing=nothing)
                self.fields[key], self._used[key], top = box, remark(), grid.rowCount()
                for place, part in enumerate((label(name), box, self._used[key])):
                    grid.addWidget(part, top, place)
        self._column.replaceWidget(self._settings, made)
        self._settings.deleteLater()
        self._settings = made
        self._shown.reset()

    def _switch(self) -> None:
        self._station.command("live", on=not self._station.status["live"])

    def _edited(self, role: str, key: str) -> None:
        box = self.fields[key]
        value = "none" if box.blank else box.written if box.suffix() else round(box.value())
        names = [channel["name"] for channel in self._channels]
        chosen = self._channels[self._station.channel_among(names)] if names else {}
        if key in OWN_SETTINGS and (len(names) > 1 or key in chosen):
            chosen[key] = value
            self._station.change({"channels": [dict(channel) for channel in self._channels]})
        else:
            self._station.change({"rig": {role: {key: value}}})

    def _choose_reference(self) -> None:
        if self.reference.currentText() in (NO_REFERENCE, FRONT_WALL):
            self._station.change({"imaging": {"reference": self.reference.currentText()}})

    def _capture(self) -> None:
        paths = (self._folder / f"reference-{number}.h5" for number in itertools.count(1))
        self._station.command("reference", path=str(next(path for path in paths if not path.exists())))


def _read_back(used: dict[str, Any], key: str, unit: str) -> str:
    derived = {}
    if "samples" in used:
        full_scale = (used["clip"][1] - used["clip"][0]) * abs(used["scale"]) / 2
        derived = {"duration": used["samples"] / used["rate"], "range": full_scale}
    value = (derived | used).get(key)
    if value is None or not unit:
        return "none" if value is None else str(value)
    return format_quantity(value or 0.0, unit, 4).replace(" us", " µs").replace("ohm", "Ω")
