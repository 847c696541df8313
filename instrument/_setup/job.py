"""The tables that describe the work: job, probe and part."""

import contextlib
import datetime
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from echotank import imaging

from .fields import (
    Choice,
    Length,
    Pair,
    Position,
    Section,
    Sides,
    SoundSpeed,
    Unit,
    check_rising,
    wrong,
)
from .shapes import ShapeSection

AUTO = "auto"
WATER = "water"
ROOM_TEMPERATURE = 20.0


def _as_text(value: object) -> object:
    return str(value) if isinstance(value, int | float | datetime.date) else value


Text = Annotated[str, BeforeValidator(_as_text), Field(max_length=10_000)]


class JobSection(Section):
    """Free text that is kept with the scan."""

    title: Text = ""
    operator: Text = ""
    part: Text = ""
    serial: Text = ""
    date: Text = ""
    notes: Text = ""


class LayerSection(Section):
    """One flat layer. ``attenuation`` and ``grain`` matter only to the virtual tank."""

    material: str | None = None
    speed: SoundSpeed | None = None
    temperature: Annotated[float, Unit("degC", 0, 95)] | None = None
    thickness: Annotated[float | str, Unit("m", 1e-6, 100, words=(AUTO,))] | None = None
    density: Annotated[float, Unit("kg/m^3", 1, 30000)] | None = None
    attenuation: Annotated[float, Unit("dB/m", 0, 1e5)] | None = None
    grain: float = Field(default=0.0, ge=0, strict=True)

    @property
    def sound_speed(self) -> float:
        """``speed`` if it is given, else that of water at ``temperature``, else that of ``material``."""
        if self.speed is not None:
            return self.speed
        if self.material is None or self.material.strip().lower() == WATER:
            return imaging.water_speed(ROOM_TEMPERATURE if self.temperature is None else self.temperature)
        return imaging.find_material(self.material).speed

    @property
    def known_density(self) -> float | None:
        """``density`` if it is given, else that of ``material`` if that is in the table."""
        with contextlib.suppress(ValueError):
            return self.density or imaging.find_material(self.material or "").density
        return None

    @model_validator(mode="after")
    def _check_speed(self) -> Self:
        if self.speed is None and self.material is None and self.temperature is None:
            raise wrong("speed", 'is missing; give speed = "1480 m/s", or a material')
        if self.temperature is not None and (self.material or WATER).strip().lower() != WATER:
            raise wrong("temperature", "only sets the speed of water; give this layer's speed instead")
        try:
            _ = self.sound_speed
        except ValueError as error:
            raise wrong("material", str(error)) from error
        return self


class PartSection(Section):
    """The layers under the probe, top down, the water first. The other keys serve rtm and rio."""

    layers: tuple[LayerSection, ...] = Field(min_length=1, max_length=64)
    wave: Choice[Literal["acoustic", "sh"]] = "acoustic"
    free: Sides = ()
    x: Pair[Position] | None = None
    shapes: tuple[ShapeSection, ...] = ()
    speeds: str | None = None
    spacing: Length | None = None

    def densities(self) -> list[float | None]:
        """That of each layer, as given or from its material; all None unless every one is known."""
        known = [layer.known_density for layer in self.layers]
        return known if all(known) else [None] * len(known)

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        check_rising(self, "x")
        if (self.speeds is None) != (self.spacing is None):
            raise wrong(
                "spacing" if self.speeds else "speeds", "is missing; an array of speeds needs a spacing"
            )
        if self.speeds and self.shapes:
            raise wrong("shapes", "give either shapes or an array of speeds")
        return self

    @property
    def finds_water_path(self) -> bool:
        return self.layers[0].thickness == AUTO

    def medium(self, water_path: float | None = None) -> imaging.Medium:
        """The layers; ``water_path`` replaces the first one's thickness, and is needed where that is auto."""
        layers = []
        for number, layer in enumerate(self.layers):
            thickness = water_path if number == 0 and water_path is not None else layer.thickness
            if isinstance(thickness, str):
                raise ValueError("the water path has not been measured yet")
            layers.append(imaging.Layer(layer.sound_speed, thickness))
        return imaging.Medium(tuple(layers))

    @model_validator(mode="after")
    def _check_thicknesses(self) -> Self:
        for number, layer in enumerate(self.layers, 1):
            key = f"layers[{number}].thickness"
            if layer.thickness is None and number < len(self.layers):
                raise wrong(key, "is missing; only the last layer may leave it out")
            if layer.thickness == AUTO and number > 1:
                raise wrong(key, "only the first layer, the water, may be auto; give a length")
        return self
