"""Taking the probe to the places of a scan path: by a safe way, and in the right turn of a turntable."""

import math
from collections.abc import Mapping

from .._scan.path import ScanPath
from .scanner import Scanner, Speeds

Place = Mapping[str, float]


class PathFollower:
    """Moves in the path's coordinates. The scanner's theta may be whole turns ahead of those.

    ``reach`` is the lowest and highest position on the axis of the lines, where a run-up passes their ends.
    """

    def __init__(
        self, scanner: Scanner, path: ScanPath, speeds: Speeds, reach: tuple[float, float] | None = None
    ) -> None:
        self._scanner, self._path, self._speeds = scanner, path, speeds
        self._reach = {path.along: reach} if reach else {}
        self._turns = 0

    def offset(self, axis: str) -> float:
        """What the scanner counts on ``axis``, less the position in the path."""
        return self._turns * math.tau if axis == "theta" else 0.0

    def go_to(self, place: Place) -> dict[str, float]:
        """Come to ``place`` from anywhere, and return where every axis is. Axes that the rig lacks stay."""
        scanner, path = self._scanner, self._path
        target = {axis: value for axis, value in place.items() if axis in scanner.info}
        if "theta" in target:
            fitting = scanner.turns_within_limits(*self._reach.get("theta", path.extent("theta")))
            nearest = path.turns_towards(target["theta"], scanner.position()["theta"])
            self._turns = min(max(nearest, fitting.start), fitting.stop - 1) if fitting else 0
        deepest = path.extent("z")[1]
        return self._in_path(scanner.travel_to(self._in_scanner(target), self._speeds, deepest=deepest))

    def step_to(self, place: Place) -> dict[str, float]:
        """Move on to ``place`` on the line that the probe is on, and return where every axis is."""
        return self._in_path(self._scanner.move_to(self._in_scanner(place), self._speeds))

    def _in_scanner(self, place: Place) -> dict[str, float]:
        return {axis: value + self.offset(axis) for axis, value in place.items()}

    def _in_path(self, place: Place) -> dict[str, float]:
        return {axis: value - self.offset(axis) for axis, value in place.items()}
