"""The part of a scan that MFMC and .nde can hold: one round-trip channel, with nothing turning."""

import dataclasses
from collections.abc import Callable
from typing import Any

from .._scan.axes import TANK_AXES
from .._scan.channels import Channel, imaged_channel
from .._scan.recording import Line, Recording, ScanInfo
from .._setup import Setup, tables_of

Warn = Callable[[str], None]


class _Narrowed(Recording):
    """One channel of ``whole``, and the positions that ``info`` has."""

    def __init__(self, whole: Recording, info: ScanInfo) -> None:
        self._channel = whole.channel(info.channels[0].name)
        self._columns = [whole.info.columns.index(name) for name in info.columns]
        self.info = info
        self.path = whole.path

    @property
    def lines_stored(self) -> int:
        return self._channel.lines_stored

    def line(self, index: int) -> Line:
        line = self._channel.line(index)
        return Line(index, line.samples, line.positions[:, self._columns])

    def log(self) -> list[dict[str, Any]]:
        return self._channel.log()


def one_channel(scan: Recording, name: str, warn: Warn) -> Recording:
    """``scan`` with only the channel called ``name``, and a set-up to match. Raises ValueError."""
    info = scan.info
    only = info.only(name)
    if len(info.channels) == 1:
        return scan
    left = [channel.name for channel in info.channels if channel.name != name]
    warn(
        f"only the channel {name!r} is written, without {_listed(left)}; "
        "--channel chooses another, and an export to .h5 without it keeps all"
    )
    was_imaged = _usual_channel(info).name == name
    setup = _setup_of(info, name, was_imaged, warn)
    reference = info.reference if was_imaged else None
    return _Narrowed(scan, dataclasses.replace(only, setup=setup, reference=reference))


def standard_scan(scan: Recording, channel: str | None, warn: Warn) -> Recording:
    """By default of the channel that is imaged. Raises ValueError for what other programs would misread."""
    info = scan.info
    kept = _usual_channel(info) if channel is None else info.channels[info.channel_number(channel)]
    if kept.one_way:
        raise ValueError(
            f"the channel {kept.name!r} is one-way, and other programs would take its times for round trips; "
            "export it to .h5"
        )
    if "theta" in info.raster.plane:
        raise ValueError(
            "the scan turns the part (theta), and other programs would take that for straight travel; "
            "export it to .h5"
        )
    scan = one_channel(scan, kept.name, warn)
    if (angle := info.raster.theta) is None:
        return scan
    warn(f"the turntable's angle, theta = {TANK_AXES['theta'].in_words(angle, 5)}, is left out")
    return _Narrowed(
        scan, dataclasses.replace(scan.info, raster=dataclasses.replace(info.raster, theta=None))
    )


def _usual_channel(info: ScanInfo) -> Channel:
    return imaged_channel(info.channels, info.setup.imaging.channel) or info.channels[0]


def _setup_of(info: ScanInfo, name: str, was_imaged: bool, warn: Warn) -> Setup:
    """Without the other channels, the gates on them, and the gates that follow those."""
    setup = info.setup
    kept: dict[str, dict[str, Any]] = {}
    known = {gate.name for gate in setup.gates}
    for gate in setup.gates:
        is_own = (gate.channel or info.channels[0].name) == name
        if is_own and (gate.follow in kept or gate.follow not in known):
            kept[gate.name] = tables_of(gate)
    if lost := [gate.name for gate in setup.gates if gate.name not in kept]:
        warn(f"these gates need another channel, and are left out: {_listed(lost)}")
    changes: dict[str, Any] = {
        "channels": [tables_of(channel) for channel in setup.channels if channel.name == name] or None,
        "gates": list(kept.values()) or None,
    }
    if not was_imaged:
        changes["imaging"] = dict.fromkeys(("channel", "reference", "reference_distance"))
    return setup.replace(changes)


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names))
