"""Axes that count the other way, for any controller."""

import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from .._errors import LimitError, SettingError
from .._roles.axes import Axes, AxisInfo, Fix, Sweep, Sweeping


def reverse(axes: Axes, names: Collection[str]) -> Axes:
    """A view of a controller in which some axes count the other way, about the same zero.

    Positions, travel, sweeps and triggers change sign. The controller still homes in its own direction.

    Args:
        axes: A connected driver. Closing the view closes it.
        names: The controller's own names of the axes to reverse.

    Returns:
        A driver with the capabilities of `axes`; `axes` itself if there are no `names`.

    Raises:
        SettingError: The controller has no such axis.
    """
    if unknown := set(names) - axes.info.keys():
        raise SettingError("reverse", f"must name some of {', '.join(axes.info)}, not {min(unknown)!r}")
    if not names:
        return axes
    return _ReversedSweeps(axes, names) if isinstance(axes, Sweeping) else _Reversed(axes, names)


class _Reversed(Axes):
    def __init__(self, inner: Axes, names: Collection[str]) -> None:
        self._inner = inner
        self._names = frozenset(names)
        self.identity = inner.identity
        self.limitations = inner.limitations
        self.homes_singly = inner.homes_singly
        self.frame = inner.frame
        self.sweep_axes = inner.sweep_axes
        self.trigger_axes = inner.trigger_axes
        self.fix_interval = inner.fix_interval

    @property
    def cancel(self) -> threading.Event:
        return self._inner.cancel

    @cancel.setter
    def cancel(self, event: threading.Event) -> None:
        self._inner.cancel = event

    @property
    def homed(self) -> bool:  # type: ignore[override]
        return self._inner.homed

    @property
    def info(self) -> Mapping[str, AxisInfo]:  # type: ignore[override]
        infos = dict(self._inner.info)
        for axis in self._names:
            if (travel := infos[axis].travel) is not None:
                low, high = sorted(self._flip(axis, end) for end in travel)
                infos[axis] = replace(infos[axis], travel=(low, high))
        return infos

    def _flip(self, axis: str, value: float) -> float:
        return 0.0 - value if axis in self._names else value  # never minus zero

    def _flipped(self, values: Mapping[str, float]) -> dict[str, float]:
        return {axis: self._flip(axis, value) for axis, value in values.items()}

    @contextmanager
    def _limits_flipped(self) -> Iterator[None]:
        try:
            yield
        except LimitError as error:
            axis = error.axis
            value, limit = (self._flip(axis, each) for each in (error.value, error.limit))
            raise LimitError(axis, value, limit, error.unit) from None

    def home(self) -> None:
        self._inner.home()

    def home_only(self, axes: Collection[str]) -> None:
        self._inner.home_only(axes)

    def set_position(self, position: Mapping[str, float]) -> None:
        self._inner.set_position(self._flipped(position))

    def position(self) -> dict[str, float]:
        return self._flipped(self._inner.position())

    def move_to(self, target: Mapping[str, float], speed: float | None = None) -> dict[str, float]:
        with self._limits_flipped():
            return self._flipped(self._inner.move_to(self._flipped(target), speed))

    def move_by(self, delta: Mapping[str, float], speed: float | None = None) -> dict[str, float]:
        with self._limits_flipped():
            return self._flipped(self._inner.move_by(self._flipped(delta), speed))

    def stop(self) -> None:
        self._inner.stop()

    def close(self) -> None:
        self._inner.close()


class _ReversedSweeps(_Reversed, Sweeping):
    _inner: Sweeping
    _swept = ""

    def prepare_sweep(
        self, axis: str, end: float, speed: float, *, triggers: tuple[float, float] | None = None
    ) -> Sweep:
        self._swept = axis
        if triggers is not None:
            triggers = (self._flip(axis, triggers[0]), triggers[1])
        with self._limits_flipped():
            sweep = self._inner.prepare_sweep(axis, self._flip(axis, end), speed, triggers=triggers)
        return replace(sweep, triggers=tuple(self._flip(axis, place) for place in sweep.triggers))

    def start_sweep(self) -> None:
        self._inner.start_sweep()

    def sweep_position(self) -> Fix:
        fix = self._inner.sweep_position()
        return replace(fix, position=self._flip(self._swept, fix.position))

    def complete_sweep(self) -> dict[str, float]:
        return self._flipped(self._inner.complete_sweep())
