"""What every driver of axes must do, as checks for real and simulated controllers alike."""

import math
import time

from echotank import drivers

from .._scan.axes import TANK_AXES
from .contract import Breach, Clause, cancelled, expect, refused
from .scanner import Controller, Scanner

_STEPS = {"m": 1e-3, "rad": math.radians(1)}  # how far a check moves an axis
_SWEEP_TIME = 0.2  # seconds that the sweep of one step should take
_PATIENCE = 5.0  # seconds after which it is given up


def _step(axis: str) -> float:
    return _STEPS[TANK_AXES[axis].unit]


def _words(axis: str, value: float) -> str:
    return f"{value * TANK_AXES[axis].shown_scale:z.3f} {TANK_AXES[axis].shown_unit}"


def axes_clauses(
    controller: Controller, limits: dict[str, tuple[float, float]], swept: str | None
) -> list[Clause]:
    """Beyond homing, these move each axis by a millimetre or a degree from where homing leaves it.

    ``swept`` is the tank's axis that a continuous scan will sweep.
    """
    axes, scanner = controller.driver, Scanner([controller], limits)
    names = {str(axis): name for axis, name in controller.section.axes.items()}

    def describes() -> str:
        for axis, name in names.items():
            expect(name in axes.info, f"it has no axis {name}; it has {', '.join(axes.info)}")
            if problem := controller.wrong_kind(axis, name):
                raise Breach(problem)
            info = axes.info[name]
            expect(min(info.max_speed, info.acceleration, info.resolution) > 0, f"{name} has {info}")
        places = [f"{axis} at {_words(axis, value)}" for axis, value in scanner.position().items()]
        return ", ".join(places + [f"{axis} reversed" for axis in controller.section.reverse])

    def refuses_unhomed() -> str:
        if axes.homed:
            return "it is still homed"
        with refused(drivers.NotHomedError, "a move to where the axes already are"):
            axes.move_to({name: axes.position()[name] for name in names.values()})
        return ""

    def homes() -> str:
        scanner.home(again=True)
        expect(axes.homed, "it does not count as homed afterwards")
        switched, switchless = controller.section.switched, controller.section.switchless
        if switched and switchless:
            return f"{', '.join(switched)} by switches; here is zero for {', '.join(switchless)}"
        return "by its switches" if switched else "here is zero"

    def nearby(axis: str) -> tuple[float, float]:
        """Where the axis is, and a place a step away, upwards if it can be, and no further off limits."""
        here, (low, high) = scanner.position()[axis], scanner.allowed(axis)
        step = _step(axis)
        if here - step >= low:
            return here, here - step
        move = f"{_words(axis, step)} from {_words(axis, here)}"
        expect(here + step <= high, f"the limits leave {axis} no room to move {move}")
        return here, here + step

    def tolerance(axis: str) -> float:
        return max(2 * axes.info[names[axis]].resolution, _step(axis) / 100)

    def arrives() -> str:
        worst: dict[str, tuple[float, str]] = {}  # the largest miss in each unit, and its axis
        for axis, name in names.items():
            here, there = nearby(axis)
            for target in (there, here):
                confirmed = axes.move_to({name: target})[name]
                miss = max(abs(confirmed - target), abs(axes.position()[name] - target))
                expect(miss <= tolerance(axis), f"{axis} missed by {_words(axis, miss)}")
                unit = TANK_AXES[axis].unit
                worst[unit] = max(worst.get(unit, (0.0, axis)), (miss, axis))
        return "within " + " and ".join(_words(axis, miss) for miss, axis in worst.values())

    def sweeps() -> str:
        assert swept is not None
        name, (here, there) = names[swept], nearby(swept)
        if not isinstance(axes, drivers.Sweeping) or name not in axes.sweep_axes:
            raise Breach(f'it cannot sweep its axis {name}; use mode = "stepped"')
        try:
            axes.prepare_sweep(name, there, min(_step(swept) / _SWEEP_TIME, axes.info[name].max_speed))
            axes.start_sweep()
            deadline = time.perf_counter() + _PATIENCE + _step(swept) / axes.info[name].max_speed
            while axes.sweep_position().moving:
                expect(time.perf_counter() < deadline, f"{swept} is still moving after {_PATIENCE:g} s")
                time.sleep(axes.fix_interval)
            miss = abs(axes.complete_sweep()[name] - there)
        finally:
            axes.stop()
        expect(miss <= tolerance(swept), f"{swept} missed by {_words(swept, miss)}")
        axes.move_to({name: here})
        return "it has position triggers" if name in axes.trigger_axes else "firings will be timed"

    def stops() -> str:
        axis, name = next(iter(names.items()))
        _, there = nearby(axis)
        with cancelled(axes):
            axes.move_to({name: there})
        axes.stop()
        first = axes.position()
        time.sleep(0.05)
        expect(axes.position() == first, "the axes moved on after stop()")
        return ""

    def keeps_to_limits() -> str:
        before = axes.position()
        for axis, name in names.items():
            if (travel := axes.info[name].travel) is not None:
                with refused(drivers.LimitError, f"a target past the end of {name}"):
                    axes.move_to({name: travel[1] + _step(axis)})
        expect(axes.position() == before, "an axis moved although its target was refused")
        return ""

    return [
        Clause("describes its axes", describes),
        Clause("refuses to move unhomed", refuses_unhomed, "motion"),
        Clause("homes", homes, "motion"),
        Clause("arrives where it says", arrives, "motion"),
        *([Clause("sweeps", sweeps, "motion")] if swept in names else []),
        Clause("stops when cancelled", stops, "motion"),
        Clause("refuses targets past its travel", keeps_to_limits, "a simulator"),
    ]
