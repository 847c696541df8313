"""An image's maps with their meaning, the same for every picture, export and xarray."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._scan.axes import TANK_AXES
from .._scan.channels import Channel, imaged_channel
from .._scan.depths import MapReader, Parameters, depth_map, depth_origin, depth_range
from .._scan.outputs import FeatureMap
from .._scan.recording import ScanInfo
from .._setup.processing import GateSection
from .._storage.image_file import SavedImage

ENVELOPE = "envelope"
FLAGS = ("ok", "unscanned", "no echo", "saturated")
_AMPLITUDES = ("amplitude", "focused")
_UNITS = {"time": "s", "depth": "m", "thickness": "m", "flags": ""}
_SHOWN_IN = {"s": ("us", 1e6), "m": ("mm", 1e3), "Hz": ("MHz", 1e-6), "rad": ("deg", math.degrees(1))}

Positions = dict[str, NDArray[np.float64]]


@dataclass(frozen=True)
class Map:
    """``values`` (rows, columns) in ``unit``. ``axes`` has the rows' positions, then the columns'.

    All are in the units that people see. ``remark`` says what a depth counts from, or that an amplitude has
    time gain. A section, whose rows are z, has the ``scale`` that gives their depths. ``flags`` are those of
    the map's gate, and ``channel`` is named where the scan has several.
    """

    kind: str
    gate: str | None
    unit: str
    values: NDArray[Any]
    axes: Positions
    remark: str = ""
    scale: imaging.DepthScale | None = None
    flags: NDArray[Any] | None = None
    channel: str | None = None

    @property
    def label(self) -> str:
        name = f"{self.kind} {self.remark}".strip()
        return f"{name} ({self.unit})" if self.unit else name

    @property
    def origin(self) -> str:
        """The gate and the channel, in words."""
        names = {"gate": self.gate, "channel": self.channel}
        return ", ".join(f"{what} \u201c{name}\u201d" for what, name in names.items() if name is not None)

    @property
    def is_amplitude(self) -> bool:
        return self.kind in (*_AMPLITUDES, ENVELOPE)

    @property
    def is_line(self) -> bool:
        return min(self.values.shape) == 1


def axis_label(name: str) -> str:
    return f"{name} ({TANK_AXES[name].shown_unit})"


@dataclass(frozen=True, kw_only=True)
class MapSet:
    """The maps of an image, saved or not. ``axes`` has the columns' positions, then the rows', in SI units.

    ``depths`` has each gate's range of z, or None where no volume shows what the gate holds.
    """

    info: ScanInfo
    parameters: Parameters
    axes: Positions
    gates: Sequence[GateSection]
    depths: Sequence[Sequence[float] | None]
    features: Mapping[str, FeatureMap]
    read: MapReader
    read_feature: Callable[[str], NDArray[Any]]

    @classmethod
    def of(cls, saved: SavedImage) -> Self:
        return cls(
            info=saved.info,
            parameters=saved.parameters,
            axes=saved.axes,
            gates=saved.info.setup.gates,
            depths=saved.parameters.get("gate_depths", ()),
            features=saved.features,
            read=saved.map,
            read_feature=saved.feature,
        )

    @property
    def names(self) -> list[str]:
        """The gates'."""
        return [gate.name for gate in self.gates]

    @property
    def shape(self) -> tuple[int, int]:
        columns, rows = self.axes.values()
        return rows.size, columns.size

    @property
    def shown_axes(self) -> Positions:
        """The rows' positions, then the columns', in mm or degrees."""
        return {name: self.axes[name] * TANK_AXES[name].shown_scale for name in reversed(self.axes)}

    @property
    def imaged(self) -> Channel:
        """The channel of the volume."""
        return imaged_channel(self.info.channels, self.info.setup.imaging.channel) or self.info.channels[0]

    def channel_of(self, gate: str) -> Channel:
        return self.info.channels[self.info.channel_number(self.gates[self.names.index(gate)].channel)]

    def is_focused(self, gate: str) -> bool:
        return self.depths[self.names.index(gate)] is not None

    def depth_range(self, gate: str) -> str:
        """In words. Empty for a gate that is not focused."""
        depths = self.depths[self.names.index(gate)]
        return "" if depths is None else depth_range(self.parameters, depths)

    def values(self, gate: str, kind: str) -> NDArray[Any]:
        """Shape (rows, columns), in SI units, with depths as the window shows them."""
        if kind == "depth":
            return depth_map(self.parameters, self.gates, gate, self.read).reshape(self.shape)
        return self.read(gate, kind).reshape(self.shape)

    def unit(self, gate: str, kind: str) -> str:
        return _UNITS.get(kind, self.channel_of(gate).coding.unit)

    def remark(self, gate: str, kind: str) -> str:
        """What a value counts from or includes, in words that follow its kind."""
        one_way = self.channel_of(gate).one_way
        if kind in _AMPLITUDES:
            gained = self.parameters.get("time_gain", kind == "amplitude" and self.info.setup.time_gain)
            return "with time gain" if gained and not one_way else ""
        if kind == "depth":
            return "from the probe, one way" if one_way else depth_origin(self.parameters)
        return "one way" if one_way and kind == "time" else ""

    def gate_map(self, gate: str, kind: str) -> Map:
        unit, values = _shown(self.unit(gate, kind), self.values(gate, kind))
        return Map(
            kind,
            gate,
            unit,
            values,
            self.shown_axes,
            self.remark(gate, kind),
            flags=self.values(gate, "flags"),
            channel=self._among_others(self.channel_of(gate).name),
        )

    def raw_maps(self, gate: str) -> list[Map]:
        """What is drawn of a gate that is not focused: how strong its echo is, and how deep or how late."""
        if not self.channel_of(gate).one_way:
            depth = self.gate_map(gate, "depth")
            if np.isfinite(depth.values).any():
                return [self.gate_map(gate, "amplitude"), depth]
        return [self.gate_map(gate, "amplitude"), self.gate_map(gate, "time")]

    def feature_map(self, name: str) -> Map:
        about = self.features[name]
        unit, values = _shown(about.unit, self.read_feature(name).reshape(self.shape))
        return Map(name, None, unit, values, self.shown_axes, channel=self._among_others(about.channel))

    def _among_others(self, channel: str) -> str | None:
        return channel if len(self.info.channels) > 1 else None


def _shown(unit: str, values: NDArray[Any]) -> tuple[str, NDArray[Any]]:
    shown, factor = _SHOWN_IN.get(unit, (unit, 1))
    return shown, values * factor
