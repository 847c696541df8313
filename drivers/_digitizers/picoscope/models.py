"""What a PicoScope has, as far as its name tells. Rates, ranges and memory are asked of the unit."""

import re
from dataclasses import dataclass

from ..._errors import InstrumentError


@dataclass(frozen=True, kw_only=True)
class Model:
    """`external` is the library's number for the EXT input, if any. `bits` lists the resolutions."""

    name: str
    inputs: int
    external: int | None
    bits: tuple[int, ...]
    stamps: bool

    def limitations(self) -> list[str]:
        found = []
        if self.external is None:
            found.append("it has no EXT input, so the pulser's sync takes a channel")
        if not self.stamps:
            found.append("it has no time stamps, so a trigger missed in a sweep shows only in the count")
        if len(self.bits) == 1:
            found.append(f"it records only with {self.bits[0]} bits")
        if 16 in self.bits:
            found.append("15 bits allow two channels and 16 bits one, counting a channel that has the sync")
        return found


def model(family: str, name: str) -> Model:
    """The model that a library of `family` calls `name`, like "5444D" or "2206BMSO"."""
    parts = re.match(r"(\d([248])\d\d) ?([A-D]?)", name)
    if parts is None:
        raise InstrumentError(f"the picoscope driver does not know how many inputs a PicoScope {name!r} has")
    number, inputs, letter = parts.groups()
    bits: tuple[int, ...] = (8,)
    has_external = "MSO" not in name.upper()
    if family == "ps2000a":
        has_external = has_external and not letter
    elif family == "ps4000a":
        has_external = False
        bits = (12, 14) if number == "4444" else (12,)
    elif family == "ps5000a":
        bits = (8, 12, 14, 15, 16)
    return Model(
        name=name,
        inputs=int(inputs),
        external=4 if has_external else None,
        bits=bits,
        stamps=family == "ps5000a" or (family == "ps3000a" and letter == "D"),
    )
