"""A stop-and-go stage of four methods, driven by the same logic as the ESP, Galil and VXM."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import ClassVar

from .._errors import InstrumentError, ProtocolError, SettingError
from .._io.link import NoReply
from .._motion.polled import PolledAxes
from .._motion.polled_options import Tolerances
from .._roles.axes import AxisInfo
from .device import Device, DeviceDriver


class SimpleStage(Device, ABC):
    """A stage that is told where to go, and asked whether it has got there.

    The toolkit adds deadlines, cancelling, limits and homing by declaration. It confirms every arrival, and
    refuses to move on if an axis has changed its position at rest, as after a restart. The methods work in
    the stage's own coordinates, in metres, or radians for a rotary axis.

    Attributes:
        axes: An `AxisInfo` for each axis, by a name in capitals. `open` may set it. `travel` is in the
            stage's own coordinates; for a stage with `home`, in those that homing gives it.
        together: Whether several axes may be moving at once.

    Examples:
        >>> from echotank.drivers import AxisInfo
        >>> from echotank.drivers.toolkit import SimpleStage, as_driver
        >>> class Slide(SimpleStage):
        ...     axes = {"X": AxisInfo(travel=(0, 0.3), max_speed=0.02, acceleration=0.1, resolution=1e-5)}
        ...     place = 0.1
        ...     def move(self, axis, target, speed):
        ...         self.place = target
        ...     def position(self, axis):
        ...         return self.place
        ...     def busy(self, axis):
        ...         return False
        ...     def stop(self):
        ...         pass
        >>> with as_driver(Slide)("anywhere") as axes:
        ...     axes.set_position({"X": 0.0})
        ...     axes.move_to({"X": 0.05}), axes.info["X"].travel
        ({'X': 0.05}, (-0.1, 0.2))
    """

    @dataclass(frozen=True, kw_only=True)
    class Options(Tolerances, Device.Options):
        """`home_first` names the axis to home ahead of the others, which go from the last to the first."""

        home_first: str | None = None

    axes: Mapping[str, AxisInfo]
    together: ClassVar[bool] = False

    @abstractmethod
    def move(self, axis: str, target: float, speed: float) -> None:
        """Start a move, and return without waiting for it.

        Args:
            axis: Its name in `axes`.
            target: The absolute position, a whole number of steps of `resolution`, in m or rad.
            speed: In m/s or rad/s, up to `max_speed`. A stage with one speed may ignore it.
        """

    @abstractmethod
    def position(self, axis: str) -> float:
        """Ask the stage where an axis is.

        Args:
            axis: Its name in `axes`.

        Returns:
            The position in m or rad. An angle counts on past a full turn.
        """

    @abstractmethod
    def busy(self, axis: str) -> bool:
        """Ask the stage whether an axis is moving.

        Args:
            axis: Its name in `axes`.

        Returns:
            True from the return of `move` or `home` until the axis rests.
        """

    @abstractmethod
    def stop(self) -> None:
        """Tell every axis to stop, and return without waiting for that."""

    def home(self, axis: str) -> None:
        """Start the search for an axis's reference switch. Leave this out if the stage has no switches.

        Args:
            axis: Its name in `axes`.
        """


class StageDriver(DeviceDriver, PolledAxes):
    """The `Axes` of a `SimpleStage`."""

    _device: SimpleStage

    def _introduce(self) -> dict[str, AxisInfo]:
        self._open_device()
        self._tolerances = self._options._by_unit()
        self._together = self._device.together
        self._has_switches = type(self._device).home is not SimpleStage.home
        self._soft_limits = not self._has_switches
        axes = dict(getattr(self._device, "axes", {}))
        if not axes or any(name != str(name).upper() for name in axes):
            raise InstrumentError(
                f'{self._NAME} must name its `axes` in capitals, like {{"X": AxisInfo(...)}}'
            )
        for name, info in axes.items():
            if not all(
                0 < value < math.inf for value in (info.max_speed, info.acceleration, info.resolution)
            ):
                raise SettingError(name, f"needs a speed, acceleration and resolution above 0, not {info}")
        first = self._options.home_first
        if self._has_switches and first is not None and first.upper() not in axes:
            raise SettingError("home_first", f"must be one of {', '.join(axes)}, not {first!r}")
        return axes

    def _restore(self) -> None:
        PolledAxes._restore(self)
        self._release()

    def _count(self, axis: str) -> int:
        return self._call(lambda: round(self._device.position(axis) / self.info[axis].resolution))

    def _busy(self, axis: str) -> bool:
        busy = self._call(lambda: self._device.busy(axis))
        if busy not in (True, False):
            raise InstrumentError(f"{self._NAME}: `busy` must return True or False, not {busy!r}")
        return bool(busy)

    def _launch(self, axis: str, target: int, rate: int) -> None:
        info = self.info[axis]
        speed = min(rate * info.resolution, info.max_speed)
        self._call(lambda: self._device.move(axis, round(target * info.resolution, 12), speed))

    def _check_homing(self, axes: Collection[str]) -> None:
        if not self._has_switches:
            raise InstrumentError(
                f'{self._NAME} has no switches to home on; declare its position, with homing = "here"'
            )

    def _find_home(self, axis: str) -> float:
        self._call(lambda: self._device.home(axis))
        self._await_rest(axis, self._options.home_time / 1.5)
        return 0.0

    def _brake(self, *, hard: bool) -> None:
        """The first try does not wait for the line to fall quiet."""
        try:
            self._translated(self._device.stop)
        except (NoReply, ProtocolError):
            self._in_step = False
            self._call(self._device.stop)
