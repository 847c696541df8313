"""How long a scan will take, from timing the connected rig. Nothing is moved or fired for it."""

import math
import time
from dataclasses import dataclass

from echotank.drivers import AxisInfo

from .._scan.path import ScanPath
from .._scan.recording import ScanInfo
from .background_read import deferring_digitizer
from .rig import Rig
from .scan_plan import scan_section
from .scanner import Controller
from .sweep_plan import plan_sweeps

# A move's commands and checks take about as long as so many readings of the position. Before homing, a
# reading takes longer, as some drivers ask several times over.
_READINGS_IN_A_MOVE, _UNHOMED_READINGS = 3, 2
_ACQUIRING = 0.02  # s for each channel, where the instrument has not been timed


@dataclass(frozen=True)
class Estimate:
    """``assumed`` names, in words, each part of the ``seconds`` that has not been timed on this rig."""

    seconds: float
    assumed: tuple[str, ...]


def estimate_scan(rig: Rig, info: ScanInfo) -> Estimate:
    """From the first point to the last. The moves are worked out from the axes' speeds and accelerations."""
    raster = info.raster
    moves = _Moves(rig)
    times = rig.front.times()
    assumed = [] if rig.scanner.homed else ["the delays of the axes until they are homed"]
    if sweeps := plan_sweeps(rig, raster):
        line = sweeps.line_time()
        assumed.append("the transfer of each sweep")
    else:
        if times.acquiring is None:
            assumed.append("the time to acquire")
        still = _ACQUIRING * len(info.channels) if times.acquiring is None else times.acquiring.capture
        reading = times.acquiring.read if times.acquiring else 0.0
        step = moves.seconds(raster.along, raster.points.step) if raster.points.count > 1 else 0.0
        points = raster.points.count
        line = points * info.frames * (rig.front.seconds + still + reading) + (points - 1) * step
        line += times.checking
        if deferring_digitizer(rig):  # all points but the first and the last are read on the move
            line -= max(points - 2, 0) * min(step, reading)
    to_next = 0.0
    if not raster.serpentine and raster.points.count > 1:
        to_next += moves.seconds(raster.along, _way_back(rig, raster))
    if info.sources is not None:
        to_next += moves.seconds("source", info.sources.step)
    elif raster.lines.count > 1:
        to_next += moves.seconds(raster.across, raster.lines.step)
    lines = raster.lines.count if info.sources is None else info.sources.count
    return Estimate(lines * line + (lines - 1) * to_next, tuple(assumed))


class _Moves:
    """The time of a move: its speed profile, and the talk with its controller."""

    def __init__(self, rig: Rig) -> None:
        self._scanner = rig.scanner
        self._speeds = scan_section(rig.setup).speeds
        self._talk: dict[str, float] = {}
        for controller in rig.scanner.controllers:
            readings = _READINGS_IN_A_MOVE if controller.homed else _UNHOMED_READINGS
            seconds = readings * min(_reading_time(controller) for _ in range(2))
            self._talk |= {str(axis): seconds for axis in controller.section.axes}

    def seconds(self, axis: str, distance: float) -> float:
        info = self._scanner.info[axis]
        return move_time(distance, info, self._speeds.get(info.unit)) + self._talk[axis]


def _reading_time(controller: Controller) -> float:
    began = time.perf_counter()
    controller.driver.position()
    return time.perf_counter() - began


def move_time(distance: float, axis: AxisInfo, speed: float | None) -> float:
    """How long a move takes with a trapezoidal speed profile."""
    top = min(speed or axis.max_speed, axis.max_speed, math.sqrt(abs(distance) * axis.acceleration))
    return abs(distance) / top + top / axis.acceleration if top else 0.0


def _way_back(rig: Rig, raster: ScanPath) -> float:
    """How far it is from the end of a one-way line to the start of the next."""
    low, high = raster.extent(raster.along)
    goes_round = raster.along == "theta" and raster.closes
    if goes_round and len(rig.scanner.turns_within_limits(low, high)) >= raster.lines.count:
        return math.tau - (high - low)
    return high - low
