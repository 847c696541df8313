"""The ``[probe]`` table: one transducer, or the elements of an array."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, StrictInt, model_validator

from echotank import imaging

from .fields import Frequency, Length, OneOrMore, Pair, Position, Section, Unit, wrong
from .units import format_quantity

MOST_ELEMENTS = 4096
Count = Annotated[StrictInt, Field(ge=1, le=MOST_ELEMENTS)]


class ProbeSection(Section):
    """An array has ``elements`` (along x, or along x and y) and a ``pitch``, or else any ``centres``."""

    diameter: Length | None = None
    frequency: Frequency | None = None
    bandwidth: Frequency | None = None
    delay: Annotated[float, Unit("s", 0, 1e-3)] | None = None
    elements: OneOrMore[Count] = Field(default=(), max_length=2)
    pitch: OneOrMore[Length] = Field(default=(), max_length=2)
    centres: tuple[Pair[Position], ...] = Field(default=(), max_length=MOST_ELEMENTS)
    element_size: Pair[Length] | None = None
    dead: OneOrMore[Count] = ()

    def probe(self) -> imaging.Probe:
        centres = self.centres
        if self.elements:
            counts = (self.elements[0], self.elements[1] if len(self.elements) > 1 else 1)
            centres = imaging.Probe.matrix(counts, (self.pitch[0], self.pitch[-1])).elements
        dead = tuple(number - 1 for number in self.dead)
        return imaging.Probe(
            self.diameter, self.frequency, elements=centres, element_size=self.element_size, dead=dead
        )

    @model_validator(mode="after")
    def _check_array(self) -> Self:
        if self.elements and self.centres:
            raise wrong("centres", "give either elements and pitch, or centres")
        if bool(self.elements) != bool(self.pitch):
            raise wrong(
                "pitch" if self.elements else "elements", "is missing; an array needs elements and pitch"
            )
        count = int(np.prod(self.elements)) if self.elements else len(self.centres)
        if count > MOST_ELEMENTS:
            raise wrong("elements", f"{count} are too many; allowed: up to {MOST_ELEMENTS}")
        if self.dead and (max(self.dead) > count or len(set(self.dead)) == count):
            raise wrong("dead", f"allowed: some, but not all, of the element numbers 1 to {count}")
        return self


def probe_table(probe: imaging.Probe) -> dict[str, Any]:
    """The ``[probe]`` table that describes ``probe``, with a pitch where its elements have one."""

    def lengths(values: Any) -> list[str]:
        return [format_quantity(float(value), "m") for value in values]

    table: dict[str, Any] = {
        "diameter": probe.diameter and format_quantity(probe.diameter, "m"),
        "frequency": probe.frequency and format_quantity(probe.frequency, "Hz"),
        "element_size": probe.element_size and lengths(probe.element_size),
        "dead": [index + 1 for index in probe.dead],
    }
    if probe.elements:
        centres = np.array(probe.elements)
        columns = int(np.count_nonzero(np.abs(centres[:, 1] - centres[0, 1]) < 1e-9))
        counts = (columns, len(centres) // columns)
        pitch = np.ptp(centres, axis=0) / np.maximum(np.subtract(counts, 1), 1)
        pitch = np.where(pitch > 1e-6, pitch, max(pitch.max(), 1e-6))
        regular = np.array(imaging.Probe.matrix(counts, tuple(pitch)).elements)
        if regular.shape == centres.shape and np.abs(regular - centres).max() < 1e-8:
            axes = 1 if counts[1] == 1 else 2
            table |= {"elements": list(counts[:axes]), "pitch": lengths(pitch[:axes])}
        else:
            table["centres"] = [lengths(centre) for centre in centres]
    return {key: value for key, value in table.items() if value}
