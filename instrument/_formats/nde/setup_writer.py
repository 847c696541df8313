"""The JSON set-up of an .nde file that describes one of our scans."""

import math

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from ..._scan.axes import Steps
from ..._scan.depths import FASTEST_LIQUID
from ..._scan.recording import ScanInfo
from ..coupling_and_specimen import Stack, element_size
from .setup_reader import Json

VERSION = "4.3.0"
AMPLITUDE, STATUS = (f"/Public/Groups/0/Datasets/{name}" for name in ("0-AScanAmplitude", "1-AScanStatus"))
HAS_DATA, SATURATED = 1, 2
_WIRING = {"acquisitionUnitId": 0, "connectorName": "1"}
_SEAT = {"id": 0, "wedgeAngle": 0.0, "primaryOffset": 0.0, "secondaryOffset": 0.0}
_OFF_GRID = 0.01  # of the pitch


def setup_document(info: ScanInfo, stack: Stack, full_scale: float) -> Json:
    """``full_scale`` is the sample that stands for 100%. Raises ValueError for what the format cannot say."""
    axes, is_array = axes_of(info, stack), info.kind == "array"
    common = {
        "dataTransformations": [{"processId": 0}],
        "storageMode": "Independent" if is_array else "Paintbrush",
    }
    percent = {"min": -full_scale, "max": full_scale, "unitMin": -100.0, "unitMax": 100.0, "unit": "Percent"}
    flags = {"unit": "Bitfield", "hasData": HAS_DATA, "saturated": SATURATED}
    datasets = [
        {"id": 0, "dataClass": "AScanAmplitude", "path": AMPLITUDE, "dataValue": percent, "dimensions": axes},
        {"id": 1, "dataClass": "AScanStatus", "path": STATUS, "dataValue": flags, "dimensions": axes[:2]},
    ][: 1 if is_array else 2]
    outputs = [{"id": d["id"], "datasetId": d["id"], "dataClass": d["dataClass"]} for d in datasets]
    process = {"id": 0, "implementation": "Hardware", "inputs": [], "outputs": outputs}
    probe = _array(info.setup.probe.probe()) if is_array else _single(info.setup.probe.probe())
    document: Json = {
        "$schema": f"./Setup-Schema-{VERSION}.json",
        "version": VERSION,
        "scenario": "General Mapping",
        "groups": [{"id": 0, "datasets": [each | common for each in datasets], "processes": [process]}],
        "wedges": [_wedge(info, stack)],
        "specimens": [_specimen(info, stack)],
        "acquisitionUnits": [{"id": 0, "platform": "echotank", "model": "unknown", "acquisitionRate": 1.0}],
    }
    if probe:
        document["probes"] = [{"id": 0, **probe, "wedgeAssociation": {"wedgeId": 0, "mountingLocationId": 0}}]
    if is_array:
        process["ultrasonicMatrixCapture"] = _capture(info, stack)
    else:
        process |= {"dataMappingId": 0, "ultrasonicConventional": _conventional(info, stack, bool(probe))}
        pattern = "RasterScan" if info.raster.lines.count > 1 else "OneLineScan"
        grid = {"scanPattern": pattern, "uCoordinateOrientation": "Length", "dimensions": axes[:2]}
        document["dataMappings"] = [{"id": 0, "specimenId": 0, "surfaceId": 0, "discreteGrid": grid}]
    return document


def axes_of(info: ScanInfo, stack: Stack) -> list[Json]:
    raster, timebase = info.raster, info.timebase
    if info.kind == "array":
        way = math.copysign(1, raster.points.step)
        frames = Steps(way * raster.points.start, way * raster.points.step, info.lines_planned)
        stacked = {
            "axis": "StackedAScan",
            "quantity": math.prod(info.line_shape),
            "resolution": 1 / timebase.rate,
        }
        return [_axis("UCoordinate", frames), stacked]
    x, y = (raster.points, raster.lines) if raster.along == "x" else (raster.lines, raster.points)
    times = Steps(timebase.delay - _wedge_delay(info, stack), 1 / timebase.rate, timebase.samples)
    return [_axis("UCoordinate", x), _axis("VCoordinate", y), _axis("Ultrasound", times)]


def _axis(name: str, steps: Steps) -> Json:
    lowest = min(steps.start, steps.start + steps.step * (steps.count - 1))
    return {"axis": name, "quantity": steps.count, "resolution": abs(steps.step), "offset": lowest}


def _wedge_delay(info: ScanInfo, stack: Stack) -> float:
    """When the part's face echoes. A raster's time axis counts from then, as an instrument's does."""
    inside = 2 * stack.coupling_height / stack.coupling_speed if stack.coupling_height else 0.0
    return inside + (info.setup.probe.delay or 0.0)


def _window(info: ScanInfo, zero: float = 0.0) -> Json:
    timebase = info.timebase
    return {"ascanStart": timebase.delay - zero, "ascanLength": timebase.samples / timebase.rate}


def _mode(stack: Stack) -> Json:
    mode = "TransversalVertical" if stack.shear_speed else "Longitudinal"
    return {"waveMode": mode, "velocity": stack.speed or stack.shear_speed}


def _conventional(info: ScanInfo, stack: Stack, has_probe: bool) -> Json:
    return {
        "pulseEcho": {"probeId": 0} if has_probe else {},
        **_mode(stack),
        "wedgeDelay": _wedge_delay(info, stack),
        "rectification": "None",
        "ascanSynchroMode": "Pulse",
        "digitizingFrequency": info.timebase.rate,
        "beams": [{"id": 0, "refractedAngle": 0.0, **_window(info, _wedge_delay(info, stack))}],
    }


def _capture(info: ScanInfo, stack: Stack) -> Json:
    firing, frequency, window = info.firing, info.setup.probe.frequency, _window(info)

    def beam(number: int, pulsers: dict[int, Json], receivers: list[int]) -> Json:
        return {
            "id": number,
            "pulsers": [
                {"id": n, "elementId": element, "probeId": 0, "waveformId": 0, **delay}
                for n, (element, delay) in enumerate(pulsers.items())
            ],
            "receivers": [{"id": n, "elementId": e, "probeId": 0, **window} for n, e in enumerate(receivers)],
        }

    pulse = {"pulse": {"width": 0.5 / frequency, "voltage": 1.0}} if frequency else {}
    capture: Json = {
        "digitizingFrequency": info.timebase.rate,
        "pulserFrequency": frequency or 0.0,
        "waveforms": [{"id": 0, **pulse}],
    }
    if isinstance(firing, imaging.Pairs):
        runs = np.split(np.arange(firing.transmit.size), np.flatnonzero(np.diff(firing.transmit)) + 1)
        beams = [
            beam(number, {int(firing.transmit[run[0]]): {}}, firing.receive[run].tolist())
            for number, run in enumerate(runs)
        ]
        return {"acquisitionPattern": "FMC", **capture, "beams": beams}
    assert firing is not None
    angles = np.degrees(firing.polar)
    fan = {"startAngle": angles[0], "stopAngle": angles[-1], "quantityAngle": angles.size}
    beams = [
        beam(number, {element: {"delay": delay} for element, delay in enumerate(row)}, list(range(len(row))))
        for number, row in enumerate(firing.delays.tolist())
    ]
    waves = {**_mode(stack), "waveLocation": "FirstLeg", **fan}
    return {"acquisitionPattern": "PWI", "planeWaveImaging": waves, **capture, "beams": beams}


def _single(probe: imaging.Probe) -> Json:
    if probe.diameter is None:
        return {}
    shape = {"centralFrequency": probe.frequency or 0.0, "diameter": probe.diameter}
    return {"conventionalRound": {**shape, "elements": [{"id": 0, **_WIRING}]}}


def _array(probe: imaging.Probe) -> Json:
    centres, sizes = np.array(probe.elements), element_size(probe)
    (primary, columns), (secondary, rows) = (_grid(centres[:, axis], sizes[axis] or 1e-3) for axis in (0, 1))
    elements = [
        {
            "id": n,
            "pinId": n,
            **_WIRING,
            "primaryIndex": i,
            "secondaryIndex": j,
            "enabled": n not in probe.dead,
        }
        for n, (i, j) in enumerate(zip(columns, rows, strict=True))
    ]
    array = {"centralFrequency": probe.frequency or 0.0, "elements": elements}
    return {"phasedArrayLinear": {**array, "primaryAxis": primary, "secondaryAxis": secondary}}


def _grid(places: NDArray[np.float64], size: float) -> tuple[Json, list[int]]:
    """One axis of the array, and each element's index along it."""
    gaps, span = np.diff(np.sort(places)), float(np.ptp(places))
    steps = round(span / gaps[gaps > 1e-6].min(initial=np.inf))
    pitch = span / steps if steps else size
    indices = (places - places.min()) / pitch
    off_grid = np.abs(indices - indices.round()).max() > _OFF_GRID or steps > 4 * places.size
    if off_grid or size > (1 + _OFF_GRID) * pitch:  # any centres lie on a grid, if it is fine enough
        raise ValueError(
            "the format describes only arrays on a regular grid, with elements no wider than its pitch; "
            "export this one to .mfmc"
        )
    length = min(size, pitch)
    axis = {"elementQuantity": steps + 1, "elementLength": length, "elementGap": pitch - length}
    return axis | {"referencePoint": 0.0}, indices.round().astype(int).tolist()


def _wedge(info: ScanInfo, stack: Stack) -> Json:
    skew = 90.0
    if info.kind == "array":
        skew = (90.0 if info.raster.along == "y" else 0.0) + 180 * (info.raster.points.step < 0)
    positioning = {"specimenId": 0, "surfaceId": 0, "uCoordinateOffset": 0.0, "vCoordinateOffset": 0.0}
    wedge: Json = {"id": 0, "positioning": {**positioning, "skewAngle": skew}}
    solid = stack.coupling_height if stack.coupling_speed > FASTEST_LIQUID else 0.0
    body = {
        "longitudinalVelocity": stack.coupling_speed,
        "mountingLocations": [_SEAT | {"tertiaryOffset": solid}],
    }
    if stack.coupling_height and not solid:
        return wedge | {"model": "immersion", "fluidColumn": {"nominalHeight": stack.coupling_height, **body}}
    return wedge | {
        "model": "delay line" if solid else "contact",
        "angleBeamWedge": {"width": 0.0, "height": solid, "length": 0.0, **body},
    }


def _specimen(info: ScanInfo, stack: Stack) -> Json:
    """A plate must have a thickness. Where it is not known, it is the depth that the A-scans reach."""
    if not (speed := stack.speed or stack.shear_speed):
        return {"id": 0, "unspecifiedGeometry": {"surfaces": [{"id": 0}]}}
    inside = info.timebase.end - 2 * stack.coupling_height / (stack.coupling_speed or 1)
    plate = {
        "thickness": stack.thickness or max(inside * speed / 2, 1e-3),
        "surfaces": [{"id": 0, "name": "Top"}, {"id": 1, "name": "Bottom"}],
        "material": {
            "name": stack.material,
            "longitudinalWave": {"nominalVelocity": stack.speed},
            "transversalVerticalWave": {"nominalVelocity": stack.shear_speed},
        },
    }
    return {"id": 0, "plateGeometry": plate}
