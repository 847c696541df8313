"""The layers under the probe, levelling, and a sound speed from a known thickness."""

import math
from typing import Any

from PySide6 import QtWidgets

from echotank import imaging

from .._errors import SetupError
from .._setup import Setup, setup_from_tables, tables_of
from .._setup.job import AUTO, ROOM_TEMPERATURE, WATER, LayerSection
from .ascan import AScan
from .attachment import Desk
from .gating import Gating
from .image_copy import Scene
from .traces import INTERFACE
from .widgets import Choice, Quantity, Watch, button, check, column, form, heading, label, row

_OTHER = "other"
_UNKNOWN = [{"material": WATER, "thickness": AUTO}, {"material": "steel"}]


def surface_in_words(scene: Scene) -> list[str]:
    """The measured water path and tilt, if any."""
    if not (surface := scene.parameters.get("surface")):
        return []
    axes = [axis for axis in "xy" if f"tilt_{axis}" in surface]
    tilts = ", ".join(f"{axis} {math.degrees(surface[f'tilt_{axis}']):z.2f}°" for axis in axes)
    levelled = ", levelled" if scene.parameters.get("levelled") else ""
    return [f"water path {surface['water_path'] * 1e3:.2f} mm", f"tilt {tilts}{levelled}"]


class PartPanel(QtWidgets.QWidget):
    """Before a scan each edit goes into the set-up. For a saved scan they wait for "Focus again"."""

    def __init__(self, desk: Desk, gating: Gating, ascan: AScan) -> None:
        super().__init__()
        self._desk, self._gating, self._ascan = desk, gating, ascan
        self._layers: tuple[LayerSection, ...] = ()
        self.layer = Choice(chosen=lambda text: self._present())
        self.material = Choice([*sorted({WATER, *imaging.MATERIALS}), _OTHER], self._choose_material)
        self.temperature = Quantity("°C", "degC", (0, 95), self._warm, decimals=1, step=0.5)
        self.speed = Quantity(
            "m/s", "m/s", (100, 20000), lambda: self._set(speed=self.speed.written), decimals=1, step=10
        )
        self.thickness = Quantity("mm", "m", (0, 1e5), self._set_thickness, nothing="not given")
        self.auto = check("Measure the water path", self._set_auto)
        self.level = check("Level the part", lambda on: self._apply(self._tables()))
        self.add, self.remove = button("Add layer", self._add), button("Remove", self._remove)
        self.measured = label(wrap=True)
        self.first, self.second = Choice(), Choice()
        self.known = Quantity("mm", "m", (0.01, 1e5))
        self.known.setValue(10)
        self.gauge = button("Set the layer's speed", self._gauge, "From the two echoes of the A-scan shown")
        self.refocus = button("Focus again", self._refocus, "With these layers; no file is changed")
        rows = [("Layer", self.layer), ("Material", self.material), ("Temperature", self.temperature)]
        column(
            self,
            form(*rows, ("Sound speed", self.speed), ("Thickness", self.thickness)),
            row(self.add, self.remove),
            *(heading("Front wall"), self.auto, self.level, self.measured),
            heading("Speed from a known thickness"),
            form(("First echo", self.first), ("Second echo", self.second), ("Thickness", self.known)),
            *(self.gauge, heading(""), self.refocus, None),
            margin=8,
        )
        self._shown, self._gated = Watch(), Watch()

    def refresh(self) -> None:
        desk, station, setup = self._desk, self._desk.station, self._desk.working_setup
        setting_up = desk.setting_up and station is not None
        self.setEnabled(setup is not None if setting_up else desk.can_refocus)
        self.refocus.setVisible(not setting_up)
        current = station is None or not setting_up or station.in_step
        if current and self._shown(same=setup):
            self.level.setChecked(setup is not None and setup.imaging.level)
            self._use(setup if setup and setup.part else Setup().replace({"part": {"layers": _UNKNOWN}}))
        if self._gated(self._gating.version):
            names = [gate.name for gate in self._gating.current.gates]
            self.first.offer(list(dict.fromkeys([INTERFACE, *names])))
            self.second.offer(names)
            self.gauge.setEnabled(bool(names))
        words = "\n".join(f"Measured {each}" for each in surface_in_words(desk.scene))
        layout, rig = desk.scene.layout, setup.rig if setup else None
        single = layout is None or layout.info.layout.is_section
        if setting_up and rig is not None:
            single = rig.array is None and "source" not in rig.axis_names()
        self.level.setVisible(single or self.level.isChecked())
        self.measured.setText(words or ("A scan measures water path and tilt" if single else ""))

    def _use(self, setup: Setup) -> None:
        assert setup.part is not None
        number = self.layer.currentIndex() if self._layers else 1
        self._layers = setup.part.layers
        self.layer.offer([f"{n}: {layer.material or _OTHER}" for n, layer in enumerate(self._layers, 1)])
        self.layer.setCurrentIndex(min(number, len(self._layers) - 1))
        self._present()

    def _present(self) -> None:
        layer = self._layers[self.layer.currentIndex()]
        name = (layer.material or (_OTHER if layer.temperature is None else WATER)).strip().lower()
        try:
            self.material.setCurrentText(name if name == WATER else imaging.find_material(name).name)
        except ValueError:
            self.material.setCurrentText(_OTHER)
        self.temperature.setEnabled(name == WATER or self.layer.currentIndex() == 0)
        self.temperature.present(ROOM_TEMPERATURE if layer.temperature is None else layer.temperature)
        self.speed.present(layer.sound_speed)
        self.thickness.setSpecialValueText("measured" if layer.thickness == AUTO else "not given")
        self.thickness.present(layer.thickness)
        self.auto.setChecked(self._layers[0].thickness == AUTO)
        self.remove.setEnabled(len(self._layers) > 1)

    def _tables(self) -> list[dict[str, Any]]:
        return [tables_of(layer) for layer in self._layers]

    def _changes(self, layers: list[dict[str, Any]]) -> dict[str, Any]:
        return {"part": {"layers": layers}, "imaging": {"level": self.level.isChecked()}}

    def _apply(self, layers: list[dict[str, Any]]) -> None:
        try:
            self._use(setup_from_tables(self._changes(layers), "the part"))
        except SetupError as error:
            self._present()
            self._desk.complain(str(error))
            return
        if self._desk.setting_up and self._desk.station is not None:
            self._desk.station.change(self._changes(layers))

    def _set(self, number: int | None = None, **changes: str | None) -> None:
        layers, number = self._tables(), self.layer.currentIndex() if number is None else number
        layers[number] = {
            key: value for key, value in (layers[number] | changes).items() if value is not None
        }
        self._apply(layers)

    def _choose_material(self, name: str) -> None:
        if name == _OTHER:
            self._set(material=None, temperature=None, speed=self.speed.written)
        else:
            self._set(material=name, temperature=None, speed=None)

    def _warm(self) -> None:
        self._set(material=WATER, temperature=self.temperature.written, speed=None)

    def _set_thickness(self) -> None:
        self._set(thickness=None if self.thickness.blank else self.thickness.written)

    def _set_auto(self, on: bool) -> None:
        surface, analysis = self._desk.scene.parameters.get("surface"), self._ascan.analysis
        wall = analysis.times[INTERFACE] if analysis else math.nan
        path = wall * self._layers[0].sound_speed / 2
        if surface and not self._desk.setting_up:
            path = surface["water_path"]
        self._set(0, thickness=AUTO if on else f"{path * 1e3 if path > 0 else 50:.2f} mm")

    def _add(self) -> None:
        layers = self._tables()
        layers[-1].setdefault("thickness", "10 mm")
        self._apply([*layers, {"material": "steel"}])
        self.layer.setCurrentIndex(len(self._layers) - 1)
        self._present()

    def _remove(self) -> None:
        self._apply([layer for n, layer in enumerate(self._tables()) if n != self.layer.currentIndex()])

    def _gauge(self) -> None:
        times = self._ascan.analysis.times if self._ascan.analysis else {}
        first, second = (times.get(choice.currentText(), math.nan) for choice in (self.first, self.second))
        try:
            speed = imaging.speed_from_thickness(self.known.si, first, second)
        except ValueError as error:
            self._desk.complain(f"the speed cannot be found: {error}")
            return
        if self.layer.currentIndex() == 0 and len(self._layers) > 1:
            self.layer.setCurrentIndex(1)  # two walls' echoes never gauge the water above them
        self._set(speed=f"{speed:.1f} m/s", thickness=self.known.written)

    def _refocus(self) -> None:
        gates = (
            {key: value for key, value in self._gating.tables.items() if value} if self._gating.edited else {}
        )
        changes = self._changes(self._tables())
        if self._desk.scene.is_stack:
            changes["imaging"]["skip_shots"] = self._desk.scene.progress["skip"]
        self._desk.refocus(changes | gates)
