"""The axes of one or more controllers, as one scanner in the tank's coordinates."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from echotank.drivers import Axes, AxisInfo, reverse

from .._scan.axes import TANK_AXES
from .._scan.path import safe_approach
from .._setup.rig import AxesSection
from .safety import Refused

Speeds = Mapping[str, float]  # the limit for axes of each unit, "m" or "rad"; without one, top speed

_SLACK = 1e-9
_UNLIMITED = {"m": 100.0, "rad": 1e6}


@dataclass
class Controller:
    """``driver`` is the connected ``instrument``, counting in the tank's directions."""

    section: AxesSection
    instrument: Axes
    driver: Axes = field(init=False)
    declared: bool = False
    scans: set[str] = field(default_factory=set)  # the ids of those that share the zero declared last
    follower: Callable[[dict[str, float]], None] | None = None  # is told every position that is read

    def __post_init__(self) -> None:
        names = {self.section.axes[axis] for axis in self.section.reverse}
        self.driver = reverse(self.instrument, names & self.instrument.info.keys())

    def name_of(self, axis: str) -> str:
        """The controller's own name for the tank's ``axis``."""
        return next(name for each, name in self.section.axes.items() if each == axis)

    def wrong_kind(self, axis: str, name: str) -> str | None:
        """What is wrong if only one of the controller's axis ``name`` and the tank's ``axis`` turns."""
        if self.driver.info[name].unit == TANK_AXES[axis].unit:
            return None
        has = f"axis {name} of the {self.section.model} is"
        if TANK_AXES[axis].unit == "m":
            return f"{has} rotary, and {axis} is a length; name a linear axis"
        return f"{has} linear, and {axis} is an angle; name a rotary axis, or declare it so in the options"

    @property
    def homed(self) -> bool:
        """Without switches, only a position declared on this connection is trusted."""
        return self.driver.homed and (self.declared or not self.section.switchless)

    def home(self) -> None:
        """Call the present place zero on the axes without switches, and then home the others."""
        section, driver = self.section, self.driver
        self.declared = False
        if section.switchless:
            self.scans = set()
            driver.set_position({section.axes[axis]: 0.0 for axis in section.switchless})
        if section.homing == "switches" and not driver.homes_singly:
            driver.home()  # the one word allows the controller's whole cycle
        elif section.switched:
            driver.home_only([section.axes[axis] for axis in section.switched])
        self.declared = True

    def in_tank(self, position: Mapping[str, float]) -> dict[str, float]:
        """A ``position`` that the driver has just reported, under the tank's names for the axes."""
        place = {str(axis): position[name] for axis, name in self.section.axes.items()}
        if self.follower is not None:
            self.follower(place)
        return place


class Scanner:
    """Moves in tank coordinates, inside both the controllers' travel and the set-up's limits."""

    def __init__(self, controllers: Sequence[Controller], limits: Mapping[str, tuple[float, float]]) -> None:
        self.controllers = controllers
        self.limits = limits
        self._last: dict[str, float] = {}

    @property
    def info(self) -> dict[str, AxisInfo]:
        return {axis: c.driver.info[name] for c in self.controllers for axis, name in c.section.axes.items()}

    @property
    def homed(self) -> bool:
        return all(controller.homed for controller in self.controllers)

    def home(self, *, again: bool = False) -> None:
        """Home the controllers that need it, z first."""
        for controller in sorted(self.controllers, key=lambda each: "z" not in each.section.axes):
            if again or not controller.homed:
                controller.home()
        self.position()

    def position(self) -> dict[str, float]:
        for controller in self.controllers:
            self._last.update(controller.in_tank(controller.driver.position()))
        return dict(self._last)

    def controller_of(self, axis: str) -> Controller:
        return next(each for each in self.controllers if axis in each.section.axes)

    def allowed(self, axis: str) -> tuple[float, float]:
        """The lowest and highest position of ``axis``. Travel counts only where its zero is known."""
        controller = self.controller_of(axis)
        known = controller.homed or axis in controller.section.switched
        bounds = [pair for pair in (self.limits.get(axis), known and self.info[axis].travel) if pair]
        far = _UNLIMITED[TANK_AXES[axis].unit]
        return max((low for low, _ in bounds), default=-far), min((high for _, high in bounds), default=far)

    def turns_within_limits(self, low: float, high: float) -> range:
        """The numbers of whole turns that put the angles from ``low`` to ``high`` within the limits."""
        least, most = self.allowed("theta")
        first = math.ceil((least - _SLACK - low) / math.tau)
        return range(first, math.floor((most + _SLACK - high) / math.tau) + 1)

    def check_range(self, axis: str, first: float, last: float) -> None:
        """Raise Refused unless ``axis`` may go from ``first`` to ``last``; for theta, in some turn."""
        if axis == "theta" and axis in self.info and self.turns_within_limits(*sorted((first, last))):
            return
        for end in (first, last):
            self.check({axis: end})

    def check(self, target: Mapping[str, float]) -> None:
        """Raise Refused if the scanner may not go to ``target``."""
        for axis, value in target.items():
            if axis not in self.info:
                raise Refused(f"the rig has no {axis} axis; it has {', '.join(self.info)}")
            low, high = self.allowed(axis)
            if not low - _SLACK <= value <= high + _SLACK:
                place, lowest, highest = (TANK_AXES[axis].in_words(each) for each in (value, low, high))
                raise Refused(f"{axis} = {place} is past the limits; allowed: {lowest} to {highest}")

    def move_to(self, target: Mapping[str, float], speeds: Speeds) -> dict[str, float]:
        """Move straight to ``target``, and return the confirmed position of every axis."""
        self._check_move(target)
        for controller, share, unit in self._shares(target):
            self._last.update(controller.in_tank(controller.driver.move_to(share, speeds.get(unit))))
        return dict(self._last)

    def travel_to(
        self, target: Mapping[str, float], speeds: Speeds, *, deepest: float = math.inf
    ) -> dict[str, float]:
        """Like ``move_to``, but by the ``safe_approach``, all of which is checked before anything moves."""
        self._check_move(target)
        legs = safe_approach(target, self.position()["z"] if "z" in target else None, deepest)
        for leg in legs:
            self.check(leg)
        for leg in legs:
            self.move_to(leg, speeds)
        return dict(self._last)

    def go_to(self, target: Mapping[str, float], speeds: Speeds) -> dict[str, float]:
        """Like ``travel_to``, but an endless turntable leaves out whole turns."""
        self._check_move(target)
        if "theta" in target and self.allowed("theta")[1] == _UNLIMITED["rad"]:
            here = self.position()["theta"]
            target = {**target, "theta": here + math.fmod(target["theta"] - here, math.tau)}
        return self.travel_to(target, speeds)

    def jog(self, delta: Mapping[str, float], speeds: Speeds) -> dict[str, float]:
        """Move by ``delta``. Before homing there are no coordinates, so no limit can be checked."""
        here = self.position()
        if self.homed or set(delta) - set(here):
            return self.travel_to({axis: here.get(axis, 0.0) + step for axis, step in delta.items()}, speeds)
        for leg in safe_approach(delta, 0.0):
            for controller, share, unit in self._shares(leg):
                controller.driver.move_by(share, speeds.get(unit))
        return self.position()

    def _check_move(self, target: Mapping[str, float]) -> None:
        self.check(target)
        if not self.homed:
            raise Refused("the axes are not homed, so their position is unknown; home them first")

    def _shares(self, values: Mapping[str, float]) -> Iterator[tuple[Controller, dict[str, float], str]]:
        """Each controller's part of a move. A driver takes one speed, so lengths and angles go apart."""
        for unit in _UNLIMITED:
            for controller in self.controllers:
                axes = [axis for axis in controller.section.axes if TANK_AXES[axis].unit == unit]
                if share := {controller.section.axes[axis]: values[axis] for axis in axes if axis in values}:
                    yield controller, share, unit
