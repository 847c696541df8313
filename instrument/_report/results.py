"""What was found and what went wrong: indications, gates, coverage and the log."""

import math
from typing import Any

import numpy as np

from echotank.imaging import Flag

from .._errors import FileError
from .._pictures.map_values import MapSet
from .._processing.canvas import FOCUSED, Canvas
from .._scan.depths import depth_origin
from .contents import Subject
from .settings import moment
from .tables import Table, share, words

_MOST_INDICATIONS = 100  # the search stops there


def alerts(subject: Subject) -> list[str]:
    """What a reader must know before trusting the pictures."""
    name, planned = subject.info.layout.line_name, subject.info.lines_planned
    found = []
    if subject.lines < planned:
        found.append(f"Incomplete: {subject.lines:,} of {planned:,} {name}s were scanned. {_ending(subject)}")
    faults = sum(entry["event"] == "fault" for entry in _log(subject))
    warnings = len(subject.imager.warnings) if subject.imager else 0
    counts = [f"{n} {what}{'s' * (n > 1)}" for n, what in ((faults, "fault"), (warnings, "warning")) if n]
    if counts:
        found.append(f"See \u201cLog and warnings\u201d for {' and '.join(counts)}.")
    return found + subject.remarks


def tables(subject: Subject) -> dict[str, Table]:
    found = {"indications": _indications(subject), "coverage": _coverage(subject), "log": _events(subject)}
    return found | {"gates": _gates(subject)}


def _log(subject: Subject) -> list[dict[str, Any]]:
    try:
        return subject.scan.log()
    except FileError as error:
        return [{"time": "", "event": "fault", "message": str(error)}]


def _ending(subject: Subject) -> str:
    """Why a scan is short."""
    if subject.running:
        return "The scan was still running when this was written."
    if not subject.has_scan or subject.scan.lines_stored > subject.lines:
        return "The image has no more."
    ends = [entry for entry in _log(subject) if entry["event"] in ("stop", "fault", "resume")]
    if not ends or ends[-1]["event"] == "resume":
        return "The log gives no cause, as when the program is killed or the power fails."
    return (
        "The scan was stopped." if ends[-1]["event"] == "stop" else f"A fault ended it: {ends[-1]['message']}"
    )


def _indications(subject: Subject) -> Table:
    found, maps = subject.indications, subject.maps
    if maps is not None and (why := maps.parameters.get("unfocused")):
        note = f"None were looked for. Nothing is focused, since {why}. Judge the part by the maps."
        return Table("Indications", [], note=note)
    if subject.imager is not None and not found and _is_blank(subject.imager.canvas):
        note = "None could be found, since the focused image is blank. The warnings say why."
        return Table("Indications", [], note=note)
    if maps is None or not found:
        note = "None stands out from the noise and the walls." if subject.imager else "There is no image."
        return Table("Indications", [], note=note + _searched(maps))
    used = maps.parameters
    axes = [axis for axis in "xyz" if getattr(found[0], axis) is not None]
    lengths = [*axes, "depth", *(f"size_{axis}" for axis in axes)]
    strongest = max(each.peak for each in found)
    gained, any_cut = any(each.gain for each in found), any(each.cut for each in found)
    spans = [(gate, depths) for gate, depths in zip(maps.gates, maps.depths, strict=True) if depths]
    rows = [
        [
            str(number),
            *(f"{getattr(each, name) * 1e3:z.1f}" for name in lengths),
            f"{each.peak:.3g}",
            f"{20 * math.log10(each.peak / strongest):z.1f}" if each.peak > 0 else "",
            *([f"{each.gain:z.1f}"] if gained else []),
            *(["cut" if each.cut else ""] if any_cut else []),
            *[", ".join(gate.name for gate, (top, end) in spans if top <= each.z <= end)] * bool(spans),
        ]
        for number, each in enumerate(found, 1)
    ]
    unit = maps.imaged.coding.unit if used["method"] not in ("rtm", "rio") else "a.u."
    head = ["no.", *(f"{name.replace('_', ' ')} (mm)" for name in lengths), f"peak ({unit})", "peak (dB)"]
    note = (
        "Found automatically in the focused image, strongest first; they are not judged against any "
        f"acceptance level. Depth is {depth_origin(used)}, and z is the image's distance from the probe. "
        "Sizes are at -6 dB, and include the width of the beam."
    )
    if not (used.get("pulse_delay") or used.get("correlated")):
        doubtful = "z" if used.get("face") else "z and depth"
        note += f" No pulse delay or reference echo was given, so {doubtful} may be too large by that delay."
    if gained:
        head.append("time gain (dB)")
        note += " The peaks include the time gain."
    if any_cut:
        head.append("edge")
        note += " One marked \u201ccut\u201d reaches the edge of the image, so it may be larger."
    if len(found) >= _MOST_INDICATIONS:
        note += f" The search stops at {_MOST_INDICATIONS}, so there may be more."
    return Table("Indications", rows, head + ["gate"] * bool(spans), note + _searched(maps))


def _is_blank(canvas: Canvas) -> bool:
    if np.isfinite(canvas.maps[:, FOCUSED]).any():
        return False
    return not np.isfinite(canvas.section("z", 0, canvas.z.size)).any()


def _searched(maps: MapSet | None) -> str:
    if maps is None or len(maps.info.channels) == 1:
        return ""
    return f" Only the channel \u201c{maps.imaged.name}\u201d was searched."


def _gates(subject: Subject) -> Table:
    imager, maps = subject.imager, subject.maps
    if imager is None or maps is None or not maps.gates:
        return Table("Gates", [], note=subject.moved_gates)
    used = maps.parameters
    channels = [maps.channel_of(gate) for gate in maps.names]
    names_channels = len(maps.info.channels) > 1 or channels[0].one_way
    rows = [
        [
            gate.name,
            *([channel.name + (", one way" if channel.one_way else "")] if names_channels else []),
            words([gate.start, gate.end], "s", " to ") + (f" after {gate.follow}" if gate.follow else ""),
            maps.depth_range(gate.name) or "not focused",
            f"{gate.mode}, {gate.gate().signal}",
            words(gate.threshold or None, "V"),
            *_shares(maps, gate.name),
        ]
        for gate, channel in zip(maps.gates, channels, strict=True)
    ]
    head = ["gate", "time", "depth", "mode", "threshold", "scanned", "no echo", "saturated"]
    if names_channels:
        head.insert(1, "channel")
    note = subject.moved_gates or "The pictures use the gates that the scan was imaged with."
    note += " The shares are of all the pixels in the gate's map."
    if any(channel.one_way for channel in channels):
        note += " A one-way time is that from the probe to the receiver, and such a gate has no time gain."
    if gain := imager.setup.time_gain:
        points = ", ".join(f"{words(each.gain, 'dB')} at {words(each.time, 's')}" for each in gain.points)
        note += f" Time gain: {points} after the {'interface echo' if gain.from_interface else 'firing'}."
        if used.get("time_gain") and imager.canvas.has_volume:
            note += " It applies to both C-scans and to the indications, but not to the sections."
    return Table("Gates", rows, head, note)


def _shares(maps: MapSet, gate: str) -> list[str]:
    flags = maps.values(gate, "flags")
    masks = (flags != Flag.UNSCANNED, flags == Flag.NO_ECHO, flags == Flag.SATURATED)
    shares = [share(int(np.count_nonzero(mask)), flags.size) for mask in masks]
    return shares if maps.channel_of(gate).coding.clip else [*shares[:2], "unknown"]


def _coverage(subject: Subject) -> Table:
    name, planned = subject.info.layout.line_name, subject.info.lines_planned
    rows = [
        (f"{name}s scanned", f"{subject.lines:,} of {planned:,} ({share(subject.lines, planned)})"),
        ("state", "complete" if subject.lines >= planned else f"incomplete. {_ending(subject)}"),
    ]
    if subject.has_scan and subject.info.instruments:
        again = [str(entry.get("line")) for entry in _log(subject) if entry["event"] == "retake"]
        listed = words(list(dict.fromkeys(again)))
        rows.append(("retaken lines", f"{listed} (counted from 0)" if again else "none"))
    return Table("Coverage", rows)


def _events(subject: Subject) -> Table:
    log = _log(subject)
    rows = [[moment(each["time"]), each["event"], str(each.get("line", "")), each["message"]] for each in log]
    logged = {entry["message"] for entry in log}
    warnings = subject.imager.warnings if subject.imager else []
    rows += [["", "warning", "", warning] for warning in warnings if warning not in logged]
    note = "" if rows else "No faults, retaken lines or warnings are recorded."
    if not subject.has_scan:
        note = "The scan behind this image is no longer there, so its log cannot be shown."
    return Table("Log and warnings", rows, ["time", "event", "line", "message"], note)
